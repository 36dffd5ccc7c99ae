"""Tables of protein groups or peptides, in which scores, weights and counts stand beside the samples."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from hhg._data.files.grids.layout import Body
from hhg_core.display.text import listing
from hhg_core.errors import warn


def _pattern(words: str) -> re.Pattern[str]:
    """R and its users turn the blanks of a name into points or underscores, and change its case."""
    return re.compile(words.replace(" ", "[ ._]"), re.IGNORECASE)


_IDENTIFIER = _pattern("(?:Majority )?Protein (?:IDs?|Group)|Proteins|Accession")
_MEASURES = [  # The most corrected first. Each pattern captures the sample.
    _pattern("LFQ intensity (.+)"),  # MaxQuant.
    _pattern("Reporter intensity corrected (.+)"),
    _pattern("Reporter intensity (?!count |corrected )(.+)"),
    _pattern("iBAQ (?!peptides$)(.+)"),
    _pattern("Intensity (?![LMH]$)(.+)"),
    _pattern("(.+) MaxLFQ Intensity"),  # FragPipe.
    _pattern("(.+)(?<!MaxLFQ)(?<!Unique)(?<!Total)(?<!Razor) Intensity"),
    _pattern(r"Abundances [(.]?Normalized[):.]* (.+)"),  # Proteome Discoverer.
    _pattern("Abundance[:.] (.+)"),
    _pattern(r"(?:.*[/\\])?(.+)\.(?:raw|mzML|d|wiff|dia)"),  # DIA-NN names a sample by its file.
]


def sample_of(name: str) -> str:
    """That of "LFQ intensity S1" is "S1". Any other name stays."""
    return next((match[1] for measure in _MEASURES if (match := measure.fullmatch(name))), name)


def sample_columns(names: Sequence[str], listed: Collection[str]) -> list[str] | None:
    """The columns of one measure: that which a sample sheet has `listed`, or else the most corrected.

    None for any other kind of table.
    """
    if not any(map(_IDENTIFIER.fullmatch, names)):
        return None
    measures = [list(filter(measure.fullmatch, names)) for measure in _MEASURES]
    measures = [columns for columns in measures if len(columns) > 1]
    if not measures:
        return None
    if in_sheet := [name for name in names if name in listed]:
        # The measure's other samples stay, so that a sheet which lacks some is noticed.
        measures = [columns for columns in measures if set(columns) >= set(in_sheet)] or [in_sheet]
    samples = measures[0]
    if len(samples) < len(names) - 1:
        warn(
            f"the columns {listing(samples, most=2)} were taken for the samples of this table of proteins, "
            "and the others left out; a sample sheet (--annotations) can list other columns"
        )
    return samples


def with_only_samples(body: Body, listed: Collection[str]) -> Body:
    """A table of proteins as its column of names and its samples. Any other table stays as it is."""
    samples = sample_columns(list(body.names.values()), listed)
    if samples is None:
        return body
    naming = next(iter(body.names))
    if len(body.grid.column(naming).unique()) < len(body.grid):  # Such as Proteome Discoverer's "Checked".
        naming = next(position for position, name in body.names.items() if _IDENTIFIER.fullmatch(name))
    kept = {position: name for position, name in body.names.items() if name in samples}
    return replace(body, names={naming: body.names[naming]} | kept)
