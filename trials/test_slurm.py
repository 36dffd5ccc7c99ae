"""deploy/slurm/hhg_slurm.py under a real Slurm, whose controller and two nodes are hosts of their own."""

import contextlib
import itertools
import os
import signal
import socket
import sys
import time

import pytest

import hhg
from tests.naive import assert_same_table
from tests.servers import wait_for
from tests.tables import SPEC, reference
from trials.network import HUB, ROOT, Process, output

NODES, JOBS = ("node1", "node2"), 2
SETTINGS = """
ClusterName=trial
SlurmctldHost=login({hub})
SlurmUser=root
AuthInfo=socket=/run/munge.socket
StateSaveLocation={state}
SlurmdSpoolDir={state}/%n
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=5
MinJobAge=3600
{nodes}
PartitionName=short Nodes=ALL Default=YES MaxTime=60 State=UP
"""


def jobs(states="PENDING,RUNNING"):
    return output("squeue", "--noheader", "--format=%i", f"--states={states}").split()


@pytest.fixture(scope="module", autouse=True)
def slurm(network, folder):
    (state := folder / "slurm").mkdir()
    socket.sethostname("login")
    nodes = (f"NodeName={name} NodeAddr={network[name].address} CPUs=1 RealMemory=4000" for name in NODES)
    (state / "slurm.conf").write_text(SETTINGS.format(hub=HUB, state=state, nodes="\n".join(nodes)))
    (state / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    os.environ["SLURM_CONF"] = str(state / "slurm.conf")
    output("mungekey", "--create", f"--keyfile={state}/key")
    files = [f"--{kind}-file={state}/{kind}" for kind in ("key", "pid", "seed")]
    with contextlib.ExitStack() as stack:
        munge = ("munged", "--foreground", "--force", "--socket=/run/munge.socket", *files)
        stack.enter_context(Process("munged", *munge))
        wait_for(lambda: os.path.exists("/run/munge.socket"))
        stack.enter_context(Process("slurmctld", "slurmctld", "-D"))
        for name in NODES:
            stack.enter_context(network[name].start("slurmd", "-D", "-N", name))
        wait_for(lambda: output("sinfo", "--noheader", "--Node", "--format=%t").split() == ["idle"] * 2)
        yield


@pytest.fixture
def script(tmp_path):
    def start(*words):
        flags = (f"--jobs={JOBS}", "--cores=1", "--memory=2GB", f"--host={HUB}", f"--folder={tmp_path}")
        return Process(
            "script", sys.executable, ROOT / "deploy/slurm/hhg_slurm.py", *flags, "--poll=1", *words
        )

    yield start
    left = jobs()
    output("scancel", "--user=root")
    assert not left and not list(tmp_path.rglob("*.key"))


def has_connected(folder, id):
    return any("Registered to" in log.read_text() for log in folder.glob(f"*/worker-{id}.log"))


def working_jobs(run, folder):
    """Waits until every job has a worker. Meanwhile, there are never more jobs than were asked for."""

    def all_work():
        assert run.poll() is None and len(live := jobs()) <= JOBS
        return sum(has_connected(folder, id) for id in live) == JOBS and live

    return wait_for(all_work, pause=0.2)


def test_a_build_gives_the_table_of_threads(script, tmp_path):
    table = ("ksample", "--sizes=20,30", "--n-atoms=10", "--m-max=4", "--replicates=2000")
    with script("--", "build", *table, f"--repo={tmp_path}/repo") as run:
        assert run.wait() == 0
    assert_same_table(hhg.Repository(tmp_path / "repo").get(SPEC), reference(2000))


def test_a_job_that_stays_pending_shows_slurms_reason(script, tmp_path):
    with script("--time=02:00:00", "--patience=8", "--", "serve", f"--repo={tmp_path}/repo") as run:
        assert run.wait() == 1
    assert "is pending; Slurm's reason: PartitionTimeLimit" in run.log
    assert "PartitionTimeLimit" in run.log.splitlines()[-1]


def test_a_refused_job_shows_slurms_message(script, tmp_path):
    with script("--partition=absent", "--", "serve", f"--repo={tmp_path}/repo") as run:
        assert run.wait() == 1
    assert "Slurm refused a job" in run.log and "nvalid partition" in run.log.splitlines()[-1]


def test_jobs_that_are_cancelled_or_reach_their_limit_are_each_replaced_once(script, tmp_path):
    (tmp_path / "repo").mkdir()
    repo, before, ended = hhg.Repository(tmp_path / "repo"), set(jobs("all")), set()
    with script("--time=1", "--", "serve", f"--repo={repo.url}") as run:
        for round, delay in zip(range(12), itertools.cycle((0, 1, 3))):
            request = repo.request(SPEC, 1000 * (round + 1))
            victims = working_jobs(run, tmp_path)[: 1 + round % 2]
            output("scancel", *victims)
            time.sleep(delay)  # Their successors go too: when queued, starting or just connected.
            output("scancel", "--quiet", *victims, *(successors := set(jobs()) - set(victims)))
            ended |= {*victims, *successors}
        while len(timed_out := set(jobs("TIMEOUT")) - before) < 2 * JOBS:
            working_jobs(run, tmp_path)
            time.sleep(0.5)
        live = working_jobs(run, tmp_path)
        assert set(jobs("all")) - before == ended | set(jobs("TIMEOUT")) - before | set(live)
        assert_same_table(request.wait(300), reference(12_000))
        run.send_signal(signal.SIGTERM)
        assert run.wait() == 128 + signal.SIGTERM
    assert "Traceback" not in run.log
    print(f"\n{len(ended)} jobs were cancelled, and {len(timed_out)} reached their limit")


def test_a_job_whose_worker_is_cut_off_is_replaced(script, network, tmp_path):
    with script("--", "serve", f"--repo={tmp_path}") as run:
        first = working_jobs(run, tmp_path)
        # Only Dask's connections: the node stays in touch with Slurm.
        rule = f"ip saddr {HUB} tcp sport != 6817 tcp dport != 6818"
        with network["node1"].dropping(rule):
            wait_for(lambda: set(first) - set(jobs()), 600, pause=1)
        assert len(set(working_jobs(run, tmp_path)) & set(first)) == 1
        run.terminate()
        run.wait()
