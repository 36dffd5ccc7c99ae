"""Small tables that the tests of several readers share."""

import io

import numpy as np
import openpyxl
import pandas as pd

CLEAN = "group,größe,count\ntraité,1.5,1200\ncontrôle,-2.25,3\ntraité,0.125,NA\ncontrôle,1234.5,7\n"

HEADER, ROWS = CLEAN.split("\n", 1)

EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

VALUES = {
    "group": ["traité", "contrôle", "traité", "contrôle"],
    "größe": [1.5, -2.25, 0.125, 1234.5],
    "count": [1200, 3, None, 7],
}

SHEET = [list(VALUES), *zip(*VALUES.values(), strict=True)]

SAMPLES = pd.Index([f"GSM{i}" for i in range(24)], dtype=object)

DISEASE = np.array(["ill", "well"] * 12)

COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson(1 + 5 * np.outer(DISEASE == "ill", [1, 0, 0])),
    SAMPLES,
    pd.Index(["CD3D", "LYZ", "NKG7"], dtype=object),
)

TABLE = COUNTS.assign(disease=DISEASE)


def values(frame):
    kept = frame.drop(columns="(row names)", errors="ignore")
    return {name: [None if pd.isna(value) else value for value in column] for name, column in kept.items()}


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()
