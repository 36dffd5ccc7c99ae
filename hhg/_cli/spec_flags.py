"""The flags that describe a statistic. The families declare them."""

import argparse
from typing import Any

from hhg._cli.flags import flag_of


def add_spec_flags(parser: argparse.ArgumentParser) -> None:
    from hhg_core.registry import all_keywords

    group = parser.add_argument_group("statistic")
    for name, keyword in all_keywords().items():
        value: dict[str, Any] = {"type": keyword.type, "choices": keyword.choices}
        if keyword.type is bool:
            value = {"action": "store_const", "const": True}
        group.add_argument(flag_of(name), help=keyword.help.replace("%", "%%"), **value)


def spec_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as keywords of `make_spec` and of the tests."""
    from hhg_core.registry import all_keywords

    return {name: getattr(arguments, name) for name in all_keywords() if getattr(arguments, name) is not None}
