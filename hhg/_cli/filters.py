"""The flags that narrow a list of tables or of requests."""

import argparse

from hhg._cli.flags import count


def add_filter_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--family", metavar="NAME", help="only those of this family, such as independence or ksample")
    add("--n", type=_sizes, help="only those of these sample sizes, as in 1000 or 100:500 (ends included)")


def _sizes(text: str) -> range:
    ends = [count(end) for end in text.split(":")]
    if len(ends) > 2 or ends[0] > ends[-1]:
        raise argparse.ArgumentTypeError(f"expected a size or FIRST:LAST, as in 100:500, not {text!r}")
    return range(ends[0], ends[-1] + 1)
