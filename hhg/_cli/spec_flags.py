"""The flags that describe a statistic, shared by every command that names one."""

import argparse
from typing import Any

_FLAGS: dict[str, dict[str, Any]] = {
    "n_atoms": {"type": int, "help": "atoms on an axis; n for the full statistic"},
    "m_min": {"type": int, "help": "smallest partition size (default 2)"},
    "m_max": {"type": int, "help": "largest partition size"},
    "score": {"choices": ["lr", "pearson"], "help": "cell score (default lr)"},
    "aggregation": {"choices": ["sum", "max"], "help": "over partitions (default sum)"},
    "partitions": {"choices": ["adp", "ddp"], "help": "independence only (default adp)"},
    "square": {"action": "store_const", "const": True, "help": "independence only: m x m, not m x l"},
    "prior": {"choices": ["poisson", "binomial", "uniform", "ds"], "help": "use the penalised statistic"},
    "prior_parameter": {"type": float, "help": "the prior's rate, probability or lambda"},
    "neighbours": {"choices": ["distributional", "extreme"], "help": "use a nearest-neighbour statistic"},
    "n_neighbours": {"type": int, "help": "neighbours to follow (default n/2)"},
    "custom": {"metavar": "NAME", "help": "use registered rank statistics, such as shift-scale"},
}
SPEC_KEYWORDS = tuple(_FLAGS)


def add_spec_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("statistic")
    for name, options in _FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **options)


def spec_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as keywords of `hhg_core.keywords.make_spec` and of the tests."""
    return {name: getattr(arguments, name) for name in _FLAGS if getattr(arguments, name) is not None}
