"""Text and HTML layouts. Every cell is escaped here, so users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

Fields = Sequence[tuple[str, object]]


def format_duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def format_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} B"


def fields_text(title: str, fields: Fields) -> str:
    width = max((len(name) for name, _ in fields), default=0)
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in fields)])


def fields_html(title: str, fields: Fields) -> str:
    rows = "".join(f"<tr>{_cells('th', [name])}{_cells('td', [value])}</tr>" for name, value in fields)
    return _table_html(title, rows)


def grid_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def grid_html(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join(f"<tr>{_cells('td', row)}</tr>" for row in rows)
    return _table_html(title, f"<tr>{_cells('th', header)}</tr>{body}")


class Summarised:
    """Gives a class its text and notebook forms from one list of fields."""

    def _summary(self) -> tuple[str, Fields]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return fields_text(*self._summary())

    def _repr_html_(self) -> str:
        return fields_html(*self._summary())


def _cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f'<{tag} style="text-align:left">{escape(str(value))}</{tag}>' for value in values)


def _table_html(title: str, rows: str) -> str:
    # The class stops notebooks from typesetting a name such as "$x$" as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="text-align:left;font-weight:bold">{escape(title)}</caption>{rows}</table>'
    )
