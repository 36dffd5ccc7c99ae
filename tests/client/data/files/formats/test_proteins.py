"""Tables whose variables are rows, and whose columns are not all samples."""

import pandas as pd
import pytest

from hhg_core.errors import HHGWarning
from tests.client.data.files.samples import COUNTS, SAMPLES, TABLE, values

PEPTIDES = ["5;6;7", "8", "9;10"]


def table(identifier, *measures, **fields):
    """The counts under the first measure's names, and other numbers under the others'."""
    parts = [COUNTS.T.rename(columns=measures[0].format)]
    parts += [(9 - COUNTS.T).rename(columns=measure.format) for measure in measures[1:]]
    return pd.concat(parts[::-1], axis=1).assign(**fields).rename_axis(identifier).reset_index()


def maxquant():
    fields = {"Score": [9.5, 3, 7], "Intensity": [1, 2, 3], "iBAQ peptides": 4, "Peptide IDs": PEPTIDES}
    return table("Protein IDs", "LFQ intensity {}", "Intensity {}", "iBAQ {}", "Peptides {}", **fields)


TABLES = {
    "MaxQuant": maxquant(),
    "MaxQuant without LFQ": table("Protein IDs", "Intensity {}", "Peptides {}", Intensity=5),
    "MaxQuant through R": maxquant().rename(columns=lambda name: name.replace(" ", ".")),
    "MaxQuant with tidied names": table("protein_ids", "lfq_intensity_{}", "intensity_{}", score=2),
    "TMT": table("Protein IDs", *(f"Reporter intensity {kind}{{}}" for kind in ("corrected ", "", "count "))),
    "FragPipe": table("Protein ID", "{} MaxLFQ Intensity", "{} Intensity", "{} Spectral Count", Length=3),
    "Proteome Discoverer": table("Accession", "Abundances (Normalized): {}", "Abundance: {}", PSMs=3),
    "DIA-NN": table("Protein.Group", "D:\\runs\\{}.raw", **{"N.Sequences": 2}),
}


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
@pytest.mark.parametrize("name", TABLES)
def test_the_samples_are_the_columns_of_one_measure(read, name, write):
    with pytest.warns(HHGWarning, match="GSM0.* and 22 more were taken for the samples"):
        assert values(read(write(TABLES[name], index=False), in_rows=True)) == values(COUNTS)


@pytest.mark.parametrize("name", ["MaxQuant", "FragPipe", "DIA-NN"])
def test_a_sheet_may_name_the_samples_without_their_measure(run, name):
    TABLES[name].to_csv("proteins.txt", sep="\t", index=False)
    found = run("screen proteins.txt --variables rows --annotations sheet.csv --groups disease")
    assert found == run("screen plain.csv --groups disease")


def test_a_sheet_chooses_the_measure_and_is_told_of_samples_that_it_lacks(run):
    maxquant().to_csv("proteins.csv", index=False)
    (9 - COUNTS).assign(disease=TABLE["disease"]).to_csv("others.csv")
    sheet = TABLE[["disease"]].rename("iBAQ {}".format)
    sheet.to_csv("sheet.csv")
    line = "screen proteins.csv --variables rows --annotations sheet.csv --groups disease"
    assert run(line) == run("screen others.csv --groups disease")
    sheet[1:].to_csv("sheet.csv")
    assert "lacks 1 of the 24 observations: 'iBAQ GSM0'" in run(line, 1)


def test_proteins_are_named_by_their_identifier_if_the_first_column_repeats(read):
    frame = maxquant()
    frame.insert(0, "Checked", False)
    with pytest.warns(HHGWarning, match="taken for the samples"):
        assert values(read(frame.to_csv(index=False), in_rows=True)) == values(COUNTS)


def test_in_any_table_a_column_of_text_with_a_stray_number_is_no_sample(read):
    with pytest.warns(HHGWarning, match="left out: 'peptides'"):
        frame = read(table("gene", "{}", peptides=PEPTIDES).to_csv(index=False), in_rows=True)
    assert values(frame) == values(COUNTS)


def test_a_column_with_any_text_is_a_sample_only_if_the_sheet_lists_it(read):
    content = table("gene", "{}", chromosome=["1", "7", "X"]).to_csv(index=False)
    with pytest.warns(HHGWarning, match="left out: 'chromosome'"):
        assert values(read(content, in_rows=True, listed=set(SAMPLES))) == values(COUNTS)
    assert len(read(content, in_rows=True, listed={*SAMPLES, "chromosome"})) == 25
