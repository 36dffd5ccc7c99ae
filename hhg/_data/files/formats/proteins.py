"""Tables of protein groups or peptides, in which scores, weights and counts stand beside the samples."""

import re
from collections.abc import Collection, Sequence

from hhg_core.display.text import listing
from hhg_core.errors import warn

_IDENTIFIERS = {"Protein IDs", "Majority protein IDs", "Proteins", "Protein ID", "Accession", "Protein.Group"}
_MEASURES = [  # The most corrected first. Each pattern captures the sample.
    re.compile(pattern)
    for pattern in (
        r"LFQ intensity (.+)",  # MaxQuant.
        r"Reporter intensity corrected (.+)",
        r"Reporter intensity (?!count |corrected )(.+)",
        r"iBAQ (?!peptides$)(.+)",
        r"Intensity (?![LMH]$)(.+)",
        r"(.+) MaxLFQ Intensity",  # FragPipe.
        r"(.+)(?<!MaxLFQ)(?<!Unique)(?<!Total)(?<!Razor) Intensity",
        r"Abundances \(Normalized\): (.+)",  # Proteome Discoverer.
        r"Abundance: (.+)",
        r"(?:.*[/\\])?(.+)\.(?:raw|mzML|d|wiff|dia)",  # DIA-NN names a sample by its file.
    )
]


def sample_of(name: str) -> str:
    """That of "LFQ intensity S1" is "S1". Any other name stays."""
    return next((match[1] for measure in _MEASURES if (match := measure.fullmatch(name))), name)


def sample_columns(names: Sequence[str], listed: Collection[str]) -> list[str] | None:
    """The columns of one measure: that which a sample sheet has `listed`, or else the most corrected.

    None for any other kind of table.
    """
    if _IDENTIFIERS.isdisjoint(names):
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
