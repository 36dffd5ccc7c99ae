"""The hidden files that killed screens leave beside their outputs."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._analyses.screen.record import record_path
from hhg._cli.main import main
from hhg._writing import kept_until_done, resume_path, written_whole

DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=list("abc"))
KILLED_WHILE_WRITING = """
import os, pathlib, signal, sys
from hhg._writing import written_whole
with written_whole(pathlib.Path(sys.argv[1])) as stream:
    stream.write(sys.argv[2].encode())
    stream.flush()
    os.kill(os.getpid(), signal.SIGKILL)
"""

WRITTEN = {"pairs.csv", "pairs.csv.record.json"}
pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")


def screen(output):
    hhg.pairwise(DATA, n_atoms=4, n_replicates=99, output=output)


def make_old(path):
    os.utime(path, (0, 0), follow_symlinks=False)


@pytest.mark.parametrize("written", ["half", ""])
def test_a_rerun_removes_what_a_killed_screen_left(tmp_path, written):
    output = tmp_path / "pairs.csv"
    assert subprocess.call([sys.executable, "-c", KILLED_WHILE_WRITING, output, written]) == -signal.SIGKILL
    assert len(list(tmp_path.glob(".pairs.csv.hhg-*.partial"))) == 1
    resume_path(output, "round2").write_bytes(b"records")
    screen(output)
    assert set(os.listdir(tmp_path)) == WRITTEN


def test_the_command_names_the_record_that_it_leaves(tmp_path, capsys):
    DATA.to_csv(data := tmp_path / "data.csv", index=False)
    flags = ["--n-atoms", "4", "--replicates", "99", "--output", str(tmp_path / "pairs.csv")]
    assert main(["screen", str(data), *flags]) == 0
    assert "keep pairs.csv.record.json" in capsys.readouterr().err


def test_a_live_screens_files_stay_however_old(tmp_path):
    output = tmp_path / "pairs.csv"
    with kept_until_done(resume_path(output, "second")) as scratch, written_whole(output) as stream:
        for file in (scratch, stream):
            file.write(b"slow")
            file.flush()
        live = set(tmp_path.iterdir())
        for path in live:
            make_old(path)
        screen(output)
        assert set(tmp_path.iterdir()) == live | {output, record_path(output)}
    assert set(os.listdir(tmp_path)) == WRITTEN and output.read_bytes() == b"slow"


def test_other_outputs_lose_only_their_old_partial_files_and_users_nothing(tmp_path):
    ending = ".hhg-0123456789abcdef.partial"
    going = [ending, f".old.csv{ending}"]
    staying = [".pairs.csv.gz.first.hhg-resume", ".pairs.csv.partial", f"notes{ending}"]
    for name in going + staying:
        (tmp_path / name).write_bytes(b"data")
        make_old(tmp_path / name)
    (link := tmp_path / f".link.csv{ending}").symlink_to(staying[0])
    make_old(link)
    (recent := tmp_path / f".pairs.csv.gz{ending}").write_bytes(b"data")
    (not_yet_locked := tmp_path / f".pairs.csv{ending}").touch()
    screen(tmp_path / "pairs.csv")
    assert set(os.listdir(tmp_path)) == {*WRITTEN, link.name, recent.name, not_yet_locked.name, *staying}


def test_a_failed_write_leaves_the_old_output_and_what_resumes_the_screen(tmp_path):
    (output := tmp_path / "pairs.csv").write_text("old")
    (scratch := resume_path(output, "first")).write_bytes(b"records")
    with pytest.raises(KeyboardInterrupt), written_whole(output):
        raise KeyboardInterrupt
    assert set(tmp_path.iterdir()) == {output, scratch} and output.read_text() == "old"


def test_the_longest_name_leaves_room_for_the_hidden_ones(tmp_path):
    screen(output := tmp_path / ("a" + "\u00e9" * 125 + ".csv"))
    assert set(tmp_path.iterdir()) == {output, record_path(output)}
