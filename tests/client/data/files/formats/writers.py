"""The same table in other programs' formats, written by their own libraries."""

import datetime
import gzip
import io

import anndata
import numpy as np
import pandas as pd
import xlwt
from scipy import io as scipy_io, sparse

from tests.client.data.files.samples import (
    COUNTS,
    DISEASE,
    SAMPLES,
)


def write_xls(path, sheets):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        sheet.visibility = int(title == "hidden")
        for (i, j), value in np.ndenumerate(np.array(rows, object)):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            elif value is not None:
                is_date = isinstance(value, datetime.date)
                sheet.write(i, j, value, xlwt.easyxf(num_format_str="YYYY-MM-DD" if is_date else "General"))
    book.save(path)


def write_h5ad(path):
    cells = pd.DataFrame(
        {"disease": pd.Categorical(pd.Index(DISEASE, dtype=object)), "other": range(24)}, SAMPLES
    )
    data = anndata.AnnData(sparse.csr_matrix(COUNTS.to_numpy(np.float32)), cells, COUNTS.T[[]])
    data.layers["negated"], data.raw = -COUNTS.to_numpy(), data.copy()
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad(path)


def write_10x(folder, generation, prefix="", symbols=COUNTS.columns):
    scipy_io.mmwrite(matrix := io.BytesIO(), sparse.coo_array(COUNTS.T))
    genes = "".join(
        f"E{i}\t{name}" + "\tGene Expression" * (generation == 3) + "\n" for i, name in enumerate(symbols)
    )
    folder.mkdir(exist_ok=True)
    for name, content in {
        "matrix.mtx": matrix.getvalue(),
        "barcodes.tsv": "\n".join(SAMPLES).encode(),
        "features.tsv" if generation == 3 else "genes.tsv": genes.encode(),
    }.items():
        path = folder / f"{prefix}{name}{'.gz' * (generation == 3)}"
        path.write_bytes(gzip.compress(content) if generation == 3 else content)


def line(title, cells):
    return "\t".join([title, *(f'"{cell}"' for cell in cells)]) + "\n"


def series_matrix(values=COUNTS):
    # Every third sample lists its characteristics the other way round.
    pairs = [(f"disease: {each}", f"age: {20 + i}")[:: 1 if i % 3 else -1] for i, each in enumerate(DISEASE)]
    return (
        '!Series_title\t"Cells, sorted; a test"\n\n'
        + line("!Sample_geo_accession", SAMPLES)
        + "".join(line("!Sample_characteristics_ch1", cells) for cells in zip(*pairs, strict=True))
        + "!series_matrix_table_begin\n"
        + values.T.rename_axis("ID_REF").to_csv(sep="\t", quoting=2)
        + "!series_matrix_table_end\n"
    )


def feature_counts():
    genes = COUNTS.T.add_prefix("bam/").add_suffix(".bam").rename_axis("Geneid")
    fields = pd.DataFrame(
        {"Chr": 1, "Start": [5, 70, 900], "End": [60, 99, 999], "Strand": "+", "Length": [9, 2, 4]},
        genes.index,
    )
    return '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a"\n' + fields.join(genes).to_csv(
        sep="\t"
    )


def cells(column):
    return [None if absent else value for value, absent in zip(column, column.isna(), strict=True)]
