"""Printing text that the output's encoding cannot hold."""

import io
import json
import sys

import pytest

from hhg._cli.main import main

QUICK = "--n-atoms 4 --m-max 2 --replicates 99"


@pytest.fixture
def printed(tmp_path, monkeypatch):
    """The bytes that a command prints under an encoding."""
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{1.5 * i},{('β-blocker', 'traité')[i % 2]}\n" for i in range(12))
    (tmp_path / "drugs.csv").write_text("β-actin,drug\n" + rows, encoding="utf-8")

    def printed(line, encoding):
        output = io.BytesIO()
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output, encoding))
        assert main(line.split()) == 0
        return output.getvalue()

    return printed


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("ascii", [r"\u03b2-blocker", r"trait\xe9"]),
        ("cp1252", [r"\u03b2-blocker", "traité"]),
        ("cp932", ["β-blocker", r"trait\xe9"]),
        ("utf-8", ["β-blocker", "traité"]),
    ],
)
def test_only_the_characters_that_the_encoding_lacks_are_escaped(printed, encoding, labels):
    text = printed(f"test drugs.csv --x β-actin --groups drug {QUICK}", encoding).decode(encoding)
    assert all(label in text for label in [*labels, "p-value"])


def test_results_for_programs_keep_every_character(printed):
    assert "β-actin".encode() in printed(f"screen drugs.csv --groups drug --output - {QUICK}", "ascii")
    result = json.loads(printed(f"test drugs.csv --x β-actin --groups drug --json {QUICK}", "ascii"))
    assert "β-blocker" in str(result)


def test_the_commands_on_tables_escape_too(printed):
    printed("build independence --n 8 --m-max 2 --replicates 99 --repo tables --note β-test", "ascii")
    name = printed("list --repo tables", "ascii").splitlines()[1].split()[0].decode()
    assert rb"\u03b2-test" in printed(f"show {name} --repo tables", "ascii")
