"""deploy/slurm: the job script that would be submitted. No test needs Slurm."""

import os
import runpy
import shlex
import subprocess
import sys
from random import Random

import dask
import pytest

from tests.deploy.containers import DEPLOY

SCRIPT = DEPLOY / "slurm" / "hhg_slurm.py"
SIZE = ("--cores", "16", "--memory", "32GB", "--host", "127.0.0.1")


@pytest.fixture
def script(monkeypatch, capsys):
    """Runs hhg_slurm.py, and returns its exit status or message, and what it printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hhg_slurm.py", *SIZE, *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            runpy.run_path(str(SCRIPT), run_name="__main__")
        return ended.value.code, "".join(capsys.readouterr())

    monkeypatch.setenv("PATH", "")  # So that a real sbatch is never found.
    return run


def directives(text):
    return [shlex.split(line)[1:] for line in text.splitlines() if line.startswith("#SBATCH")]


def worker_command(text):
    """Runs the script, but prints the words of its last line instead of running that."""
    before, _, last = text.strip().rpartition("\n")
    printing = f"{before}\nprintf '%s\\n' {last}"
    return subprocess.check_output(["/bin/sh", "-c", printing], text=True).splitlines()


def test_the_job_asks_for_what_was_given(script, tmp_path):
    flags = ("--time=2-00:00:00", "--partition=long", "--account=lab", "--sbatch=--qos=low")
    status, text = script(*flags, "--folder", tmp_path, "--print-job-script")
    assert status == 0
    assert directives(text) == [
        ["-J", "hhg-worker"],
        ["-p", "long"],
        ["-A", "lab"],
        ["-n", "1"],
        ["--cpus-per-task=16"],
        ["--mem=30G"],
        ["-t", "2-00:00:00"],
        [f"--chdir={tmp_path}/hhg-slurm-RUN"],
        ["--output=worker-%j.log"],
        ["--qos=low"],
    ]


def test_dask_accepts_the_worker_command_and_it_is_closed_to_others(script, tmp_path):
    from distributed.cli.dask_worker import main

    tls, names = tmp_path / "hhg-slurm-RUN" / "tls", ["ca.pem", "worker.pem", "worker.key"]
    tls.mkdir(parents=True)
    for name in names:
        (tls / name).touch()
    words = worker_command(script("--folder", tmp_path, "--print-job-script")[1])
    assert words[:4] == [sys.executable, "-P", "-m", "distributed.cli.dask_worker"]
    read = main.make_context("worker", words[4:]).params
    assert read["scheduler"].startswith("tls://") and read["protocol"] == "tls"
    assert [read[f"tls_{part}"] for part in ("ca_file", "cert", "key")] == [str(tls / name) for name in names]
    assert read["host"] == "127.0.0.1"
    assert (read["dashboard"], read["dashboard_address"], read["nthreads"]) == (False, "127.0.0.1:0", 16)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("interface", "ib0"),
        ("job-cpu", 2),
        ("job-mem", "1G"),
        ("log-directory", "."),
        ("worker-command", "gpu"),
    ],
)
def test_a_setting_of_dask_jobqueue_that_would_outdo_the_flags_is_named_and_ignored(script, setting, value):
    _, plain = script("--print-job-script")
    with dask.config.set({f"jobqueue.slurm.{setting}": value}):
        status, text = script("--print-job-script")
    assert status == 0 and text.startswith(plain)
    assert text.removeprefix(plain).startswith(f"ignoring the setting jobqueue.slurm.{setting};")


def test_the_sites_other_settings_of_dask_jobqueue_apply(script):
    with dask.config.set({"jobqueue.slurm.local-directory": "/scratch", "jobqueue.slurm.queue": "cpu"}):
        _, text = script("--print-job-script")
    assert ["-p", "cpu"] in directives(text) and "/scratch" in worker_command(text)


def test_text_stays_text_and_credentials_stay_out(script, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "secret-from-the-environment")
    folder = tmp_path / "Ann's $HOME; 100% `pwd`"
    folder.mkdir()
    command = ("--", "serve", "--storage-option=secret=secret-from-a-flag")
    _, text = script("--folder", folder, "--sbatch=--comment=a b", "--print-job-script", *command)
    assert f"--tls-key={folder}/hhg-slurm-RUN/tls/worker.key" in worker_command(text)
    assert [f"--chdir={folder}/hhg-slurm-RUN"] in directives(text) and ["--comment=a b"] in directives(text)
    assert "secret-from" not in text


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--partition", "a\nb", "--print-job-script"], "on one line"),
        (["--memory", "32", "--print-job-script"], "such as 32GB"),
        (["--memory", "plenty", "--print-job-script"], "such as 32GB"),
        (["--jobs", "0", "--print-job-script"], "positive"),
        (["--sbatch", "qos=low", "--print-job-script"], "long option"),
        (["--folder", "no such folder", "--print-job-script"], "not a folder"),
        ([], "-- build"),
        (["--", "list"], "-- build"),
        (["--", "serve", "--threads=4"], "leave out --threads"),
    ],
)
def test_bad_arguments_are_refused(script, arguments, advice):
    status, text = script(*arguments)
    assert status == 2 and advice in text.splitlines()[-1]


def test_a_machine_without_slurm_is_named(script, tmp_path):
    message, _ = script("--folder", tmp_path, "--", "serve")
    assert "sbatch is not on the PATH" in message
    assert not list(tmp_path.iterdir())


def install(commands, folder):
    """Shell scripts that stand in for Slurm's programs."""
    for name, body in commands.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)


def test_a_job_that_dies_before_connecting_is_replaced_and_a_queued_one_is_not(tmp_path):
    """Slurm is three scripts here. Job 1 stays queued, and the others are gone at once."""
    commands = {
        "sbatch": f"n=1; until mkdir {tmp_path}/$n 2>&-; do n=$((n + 1)); done; echo $n",
        "squeue": "echo 1 PENDING PartitionTimeLimit",
        "scancel": f'echo "$@" >> {tmp_path}/cancelled',
    }
    install(commands, tmp_path)
    flags = [*SIZE, "--jobs", "2", "--poll", "1", "--patience", "10", "--folder", tmp_path, "--", "serve"]
    command, path = [sys.executable, SCRIPT, *flags], f"{tmp_path}:{os.environ['PATH']}"
    ended = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert "job 3 has ended; submitting another" in ended.stderr and "job 1 has" not in ended.stderr
    assert ended.stderr.count("job 1 is pending; Slurm's reason: PartitionTimeLimit") == 1
    assert ended.stderr.splitlines()[-1].startswith(
        "hhg_slurm.py: error: no worker for 10 s; Slurm keeps the jobs pending: PartitionTimeLimit"
    )
    newest = max(int(path.name) for path in tmp_path.glob("[0-9]*"))
    assert (tmp_path / "cancelled").read_text() == f"--quiet 1 {newest}\n"


def test_jobs_are_sought_and_cancelled_on_their_own_clusters_whatever_the_users_filters(
    tmp_path, monkeypatch, capsys
):
    commands = {
        "sbatch": 'read -r name; case $name in hhg-0) echo "7;east" ;; *) echo "7;west" ;; esac',
        "squeue": "case $SQUEUE_PARTITION$1 in --clusters=*) echo CLUSTER:; echo 7 PENDING Priority ;; esac",
        "scancel": f'[ "$2" = --clusters=west ] && echo "$@" $SCANCEL_STATE >> {tmp_path}/cancelled',
    }
    install(commands, tmp_path)
    for name, value in {"PATH": tmp_path, "SQUEUE_PARTITION": "gpu", "SCANCEL_STATE": "RUNNING"}.items():
        monkeypatch.setenv(name, str(value))
    jobs = runpy.run_path(str(SCRIPT))["Jobs"](2, poll=0)
    for _ in range(3):
        jobs.tend(set(), str)
    jobs.cancel()
    assert capsys.readouterr().err.splitlines() == [
        "job 7 on east is pending; Slurm's reason: Priority",
        "cannot cancel the jobs (scancel ended with status 1); run: scancel --clusters=east 7",
    ]
    assert (tmp_path / "cancelled").read_text() == "--quiet --clusters=west 7\n"


class ModelSlurm:
    """The script's three commands and its clock. `live` maps each job's ID to its worker's name.

    Jobs go to three clusters in turn, which use the same numbers. The default one has no name.
    """

    def __init__(self, failure):
        self.live, self.names, self.now, self.is_down, self._failure = {}, [], 1, False, failure

    def monotonic(self):
        return self.now

    def __call__(self, command, *words, script=""):
        if self.is_down:
            raise self._failure("Unable to contact slurm controller")
        if command == "sbatch":
            self.names.append(script)
            number, turn = divmod(len(self.names), 3)
            cluster = ("", "east", "west")[turn]
            self.live[str(number), cluster] = script
            return f"{number};{cluster}\n" if cluster else f"{number}\n"
        asked = next((word.partition("=")[2] for word in words if word.startswith("--clusters=")), "")
        if command == "scancel":
            for number in words:
                self.live.pop((number, asked), None)
        return "".join(f"{number} RUNNING None\n" for number, cluster in self.live if cluster == asked)


@pytest.fixture
def model():
    """Three jobs to be kept, on a model of Slurm."""
    jobs = runpy.run_path(str(SCRIPT))["Jobs"]
    module = jobs.tend.__globals__
    module["slurm"] = module["time"] = slurm = ModelSlurm(module["Failure"])
    return jobs(3, poll=20), slurm


def test_however_jobs_end_each_is_replaced_once_and_none_is_left(model):
    (jobs, slurm), random, silent = model, Random(0), set()
    for step in range(5000):
        is_calm = step % 200 >= 140
        slurm.now, slurm.is_down = slurm.now + 1, not is_calm and step > 0 and random.random() < 0.2
        jobs.tend(set(slurm.live.values()) - silent, str)
        assert len(slurm.live) <= 3
        if step % 200 == 199:
            assert len(set(slurm.live.values()) - silent) == 3
        if not is_calm and slurm.live and random.random() < 0.1:
            id = random.choice(list(slurm.live))
            if random.random() < 0.5:
                del slurm.live[id]
            else:  # Its worker connects, and is then cut off while the job runs on.
                name = slurm.live[id]
                jobs.tend(set(slurm.live.values()) - silent, str)
                silent.add(name)
    jobs.cancel()
    assert not slurm.live and len(set(slurm.names)) == len(slurm.names) > 100


def test_a_refusal_of_the_first_job_ends_the_run(model):
    jobs, slurm = model
    slurm.is_down = True
    with pytest.raises(Exception, match="Slurm refused a job: Unable to contact"):
        jobs.tend(set(), str)
