"""Which tables a command means: those of its flags, or those of a TOML plan."""

import argparse
import json
import re
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from hhg._cli.flags import add_remark_flags, count
from hhg._cli.spec_flags import add_spec_flags, spec_keywords
from hhg_core.display.text import nearest
from hhg_core.errors import InputError, warn

if TYPE_CHECKING:
    from hhg._nulls.needs import TablePlan
    from hhg_core.spec import Spec

_MOST_SIZES = 10_000
_BUILD_OPTIONS = (
    "replicates",
    "seed",
    "compression",
    "exact",
    "keep_replicates",
    "task_size",
    "min_pvalue",
    "n_islands",
)
T = TypeVar("T")


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("test", nargs="?", choices=["independence", "ksample"], help="the test that the tables are for")
    add("--n", help="independence: sample sizes, as in 1000, 50,100 or 100:1000:50 (ends included)")
    add("--sizes", action="append", help="ksample: group sizes, as in 250,250; may be repeated")
    add("--plan", metavar="FILE", help="a TOML file that lists the tables instead")
    add("--replicates", type=count, help="default 1000000")
    add("--spec", metavar="FILE", help="JSON of a spec, or of a test's result, whose null is wanted")
    add("--seed", type=int, help="default 0")
    add(
        "--min-pvalue",
        type=float,
        metavar="P",
        help="add a tail, so that p-values reach this far, as in 1e-12",
    )
    add("--islands", dest="n_islands", type=count, metavar="COUNT", help="the tail's effort (default 20)")
    add_remark_flags(parser)
    add_spec_flags(parser)


def add_save_plan_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--save-plan",
        metavar="FILE",
        help="write what the repository lacks to this .toml file, for 'hhg build' or 'hhg request'",
    )


def save_plan(plan: "TablePlan", path: str | None) -> None:
    if path is not None:
        plan.save(path)
        tables = "1 table" if len(plan.specs) == 1 else f"{len(plan.specs):,} tables"
        print(f"wrote a plan of {tables}; give it to 'hhg build' or 'hhg request' as --plan", file=sys.stderr)


def planned_tables(arguments: argparse.Namespace, make: Callable[["Spec", dict[str, Any]], T]) -> list[T]:
    """What `make` makes of each spec and its build options. Flags are the defaults of a plan's entries."""
    flags = {name: getattr(arguments, name, None) for name in _BUILD_OPTIONS}
    given = {name: value for name, value in flags.items() if value is not None}
    defaults = {"replicates": 10**6, **given, **spec_keywords(arguments)}
    if arguments.spec is not None:
        if arguments.test or arguments.n or arguments.sizes or arguments.plan:
            raise InputError("--spec says what the table is of; leave out --plan, the test and its sizes")
        return [make(*table) for table in _expand({**defaults, "spec": _read_spec(Path(arguments.spec))})]
    if arguments.plan is None:
        if arguments.test is None:
            raise InputError("name the test (independence or ksample), or give --plan FILE")
        entries = [{"n": arguments.n, "sizes": sizes} for sizes in arguments.sizes or [None]]
        tables = (_expand({**defaults, **entry, "test": arguments.test}) for entry in entries)
        return [make(*table) for expanded in tables for table in expanded]
    if arguments.test or arguments.n or arguments.sizes:
        raise InputError("give either --plan or a test with its sizes, not both")
    shared, entries = _read_plan(Path(arguments.plan))
    planned = []
    for number, entry in enumerate(entries, 1):
        try:
            expanded = _expand({**defaults, **_keywords(shared), **_keywords(entry)})
            planned += [make(*table) for table in expanded]
        except InputError as error:
            raise InputError(f"{arguments.plan}, table {number}: {error}") from None
    return planned


def _read_spec(path: Path) -> Any:
    try:
        document = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(
            f"{path} is not JSON ({error}); 'hhg test --json' writes what --spec reads"
        ) from None
    return document.get("spec", document) if isinstance(document, dict) else document


def _read_plan(path: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    data = path.read_bytes()
    try:
        plan = tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} of {path} is not UTF-8 text; save the plan as UTF-8") from None
    except ValueError as error:
        raise InputError(f"{path} is not a TOML file: {error}") from None
    entries = plan.pop("table", None)
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise InputError(f"{path} lists no tables; begin each with a [[table]] line")
    return plan, entries


def _keywords(section: dict[str, Any]) -> dict[str, Any]:
    """A plan's keys may be spelt like flags or like keywords."""
    from hhg_core.registry import all_keywords

    keywords = {}
    for key, value in section.items():
        name = "n_islands" if key == "islands" else key.replace("-", "_")
        if name not in (known := ("test", "n", "sizes", "spec", *_BUILD_OPTIONS, *all_keywords())):
            near = nearest(name, known)
            hint = f"did you mean {near}?" if near else f"choose from {', '.join(known)}"
            raise InputError(f"unknown key {key!r}; {hint}")
        keywords[name] = value
    return keywords


def _expand(entry: dict[str, Any]) -> list[tuple["Spec", dict[str, Any]]]:
    from hhg_core.options import check_choice
    from hhg_core.registry import make_spec, spec_from_dict

    options = {name: entry.pop(name) for name in _BUILD_OPTIONS if name in entry}
    if "spec" in entry:
        if len(entry) > 1:
            raise InputError(f"a spec is complete in itself; leave out {', '.join(entry.keys() - {'spec'})}")
        return [(spec_from_dict(entry["spec"]), options)]
    n, sizes = entry.pop("n", None), entry.pop("sizes", None)
    test = check_choice(
        "test", entry.pop("test", "ksample" if sizes else "independence"), ("independence", "ksample")
    )
    if test == "ksample":
        if sizes is None or n is not None:
            raise InputError("a ksample table takes the groups' sizes (--sizes 250,250), and no n")
        groups = _numbers("sizes", sizes)
        if isinstance(sizes, str) and ":" in sizes:
            warn(
                f"sizes {sizes} is one table of {len(groups)} groups; for several tables, give sizes for each"
            )
        return [(make_spec(sizes=groups, **entry), options)]
    if n in (None, []) or sizes is not None:
        raise InputError("an independence table takes n (--n 1000), and no sizes")
    return [(make_spec(n=size, **entry), options) for size in _numbers("n", n)]


def _numbers(name: str, given: Any) -> list[Any]:
    if not isinstance(given, str):
        return given if isinstance(given, list) else [given]
    numbers: list[int] = []
    for part in given.split(","):
        try:
            # "1,000" would otherwise be the two sizes 1 and 0.
            bounds = [] if re.match(r"\s*0\d", part) else [count(bound) for bound in part.split(":")]
        except argparse.ArgumentTypeError:
            bounds = []
        first, last, step = (bounds * 2)[:2] + [bounds[2] if len(bounds) == 3 else 1] if bounds else (0, 0, 0)
        if len(bounds) > 3 or step < 1 or not 0 <= (last - first) // step < _MOST_SIZES:
            raise InputError(
                f"cannot read {name} {given!r}; write whole numbers without thousands separators, "
                f"as in 1000, 50,100 or FIRST:LAST:STEP (at most {_MOST_SIZES:,} sizes)"
            )
        numbers += range(first, last + 1, step)
    return numbers
