"""Run `hhg build` or `hhg serve` on Slurm jobs, which live as long as that command does.

python hhg_slurm.py --jobs 8 --cores 16 --memory 32GB -- build independence --n 1000 --repo URL
"""

import argparse
import asyncio
import contextlib
import functools
import getpass
import itertools
import logging
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import dask
from dask.utils import parse_bytes
from dask_jobqueue.slurm import SLURMJob
from distributed import Scheduler

MAKE_CERTIFICATES = Path(__file__).resolve().parents[1] / "make-certificates.sh"
LOOPBACK = "127.0.0.1:0"
LOST_SECONDS = 15  # Time for a job to restart its own worker, as after running out of memory.
FIRST_POLL_SECONDS = 10
# Prints the node's address on the way to the host in its argument. Connecting by UDP sends nothing.
OWN_ADDRESS = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 9)); print(s.getsockname()[0])"
)
# In place of the user's settings of dask-jobqueue, which are meant for other work and would outdo our flags.
OWN_SETTINGS = {
    "jobqueue.slurm.interface": None,  # A worker refuses it beside --host.
    "jobqueue.slurm.job-cpu": None,
    "jobqueue.slurm.job-mem": None,
    "jobqueue.slurm.log-directory": None,
    "jobqueue.slurm.worker-command": "distributed.cli.dask_worker",
}


class Failure(Exception):
    """Ends the script with one line, rather than a traceback."""


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a positive whole number, not {text!r}")
    return int(text)


def size(text: str) -> str:
    with contextlib.suppress(ValueError, OverflowError):
        if parse_bytes(text) >= 10**8:  # A bare 32 would mean 32 bytes.
            return text
    raise argparse.ArgumentTypeError(f"expected a size of at least 100MB, such as 32GB, not {text!r}")


def one_line(text: str) -> str:
    """No quoting keeps a line break from ending an #SBATCH line."""
    if not text or not text.isprintable():
        raise argparse.ArgumentTypeError(f"expected printable text on one line, not {text!r}")
    return text


def directive(text: str) -> str:
    if not text.startswith("--"):
        raise argparse.ArgumentTypeError(f"expected a long option, as in --sbatch=--qos=long, not {text!r}")
    return one_line(text)


def existing_folder(text: str) -> Path:
    folder = Path(one_line(str(Path(text).expanduser().resolve())))
    if not folder.is_dir():
        raise argparse.ArgumentTypeError(f"{text!r} is not a folder")
    return folder


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    add = parser.add_argument
    add("--jobs", type=positive, default=1, help="jobs to keep queued or running (1)")
    add("--cores", type=positive, required=True, help="cores of each job")
    add("--memory", type=size, required=True, help="memory of each job, as in 32GB")
    add("--time", type=one_line, default="01:00:00", help="time limit of each job (01:00:00)")
    add("--partition", type=one_line)
    add("--account", type=one_line)
    add("--sbatch", type=directive, action="append", default=[], help="any other, as in --sbatch=--qos=long")
    add("--host", type=one_line, default=socket.gethostname(), help="this machine, as the nodes reach it")
    add("--folder", type=existing_folder, default=".", help="for logs and keys; the nodes must see it (.)")
    add("--patience", type=positive, default=3600, help="give up after so many seconds with no worker (3600)")
    add("--poll", type=positive, default=60, help="seconds between asking Slurm which jobs have ended (60)")
    add("--print-job-script", action="store_true", help="show what would be submitted, and stop")
    add("command", nargs="*", help="after --: build or serve, with its flags")
    arguments = parser.parse_args()
    if not arguments.print_job_script and arguments.command[:1] not in (["build"], ["serve"]):
        parser.error("end with '-- build ...' or '-- serve ...'")
    for word in arguments.command:
        if word.startswith(("--scheduler", "--threads", "--tls-", "--dry-run")):
            parser.error(f"leave out {word.partition('=')[0]}: this script sees to the cluster")
    return arguments


def tls_flags(run: Path, role: str) -> list[str]:
    tls = run / "tls"
    return [f"--tls-ca-file={tls}/ca.pem", f"--tls-cert={tls}/{role}.pem", f"--tls-key={tls}/{role}.key"]


def job_options(arguments: argparse.Namespace, run: Path) -> dict[str, Any]:
    """dask-jobqueue pastes these into a shell script as they are, so they are quoted here."""
    directives = [f"--chdir={run}", "--output=worker-%j.log", *arguments.sbatch]
    worker_flags = [*tls_flags(run, "worker"), "--no-dashboard", f"--dashboard-address={LOOPBACK}"]
    python = [sys.executable, "-P"]  # Import nothing from the job's working folder.
    return {
        "job_name": "hhg-worker",
        "cores": arguments.cores,
        "processes": 1,  # The kernels release the GIL.
        "memory": arguments.memory,
        "walltime": shlex.quote(arguments.time),
        "queue": arguments.partition and shlex.quote(arguments.partition),
        "account": arguments.account and shlex.quote(arguments.account),
        "protocol": "tls",
        "python": shlex.join(python),
        "job_extra_directives": list(map(shlex.quote, directives)),
        "job_script_prologue": [
            # Other users share a node's loopback address.
            "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",
            # Without --host, a worker listens on every interface.
            f"address=$({shlex.join([*python, '-c', OWN_ADDRESS, arguments.host])}) || exit",
        ],
        "worker_extra_args": ['--host="$address"', *map(shlex.quote, worker_flags)],
    }


def dask_settings(run: Path) -> dict[str, Any]:
    """Given as `security=`, the paths would reach the job script unquoted."""
    tls = run / "tls"
    return {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": f"{tls}/ca.pem",
        **{
            f"distributed.comm.tls.{role}.{part}": f"{tls}/{role}.{suffix}"
            for role in ("scheduler", "client")
            for part, suffix in (("cert", "pem"), ("key", "key"))
        },
        "distributed.scheduler.http.routes": [],
    }


def say(message: str) -> None:
    print(message, file=sys.stderr)


def slurm(*command: str, script: str = "") -> str:
    # A user's default filters, such as SQUEUE_PARTITION, would hide this run's jobs.
    env = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(command, input=script, env=env, capture_output=True, text=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Failure(str(error)) from None
    if done.returncode:
        raise Failure(" ".join(done.stderr.split()) or f"{command[0]} ended with status {done.returncode}")
    return done.stdout


class JobId(NamedTuple):
    """Each of a site's clusters numbers its own jobs, so the number alone may mean somebody else's."""

    number: str
    cluster: str | None
    """None for the default one."""

    def __str__(self) -> str:
        return f"{self.number} on {self.cluster}" if self.cluster else self.number


def cluster_flags(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def by_cluster(ids: Iterable[JobId]) -> dict[str | None, list[JobId]]:
    groups: dict[str | None, list[JobId]] = {}
    for id in ids:
        groups.setdefault(id.cluster, []).append(id)
    return groups


@dataclass
class Job:
    worker: str
    last_connected: float | None = None
    pending_for: str | None = None


class Jobs:
    """This run's jobs. Nothing else submits or cancels one, so none is replaced twice or left behind.

    dask-jobqueue's cluster would not do: it replaces only jobs whose workers it has seen, on a timer of its
    own, and under the same name.
    """

    def __init__(self, count: int, poll: int) -> None:
        self._count, self._poll = count, poll
        self._jobs: dict[JobId, Job] = {}
        self._names = (f"hhg-{number}" for number in itertools.count())
        self._next_poll = time.monotonic() + min(poll, FIRST_POLL_SECONDS)
        self._was_accepted = self._is_refused = False

    def tend(self, connected: set[str], script_of: Callable[[str], str]) -> None:
        """Replace the jobs that have ended, or have lost their workers. Call it every second or so."""
        now = time.monotonic()
        for job in self._jobs.values():
            if job.worker in connected:
                job.last_connected, job.pending_for = now, None
        if now >= self._next_poll:
            for cluster, ids in by_cluster(self._jobs).items():
                self._ask_slurm(cluster, ids, connected)
            self._next_poll, self._is_refused = time.monotonic() + self._poll, False
        for id, job in list(self._jobs.items()):
            if job.last_connected and now - job.last_connected > LOST_SECONDS:
                self._cancel_lost(id)
        if self.is_short:
            self._submit(script_of)

    @property
    def is_short(self) -> bool:
        return len(self._jobs) < self._count and not self._is_refused

    @property
    def reasons(self) -> list[str]:
        """Why Slurm keeps jobs pending."""
        return sorted({job.pending_for for job in self._jobs.values() if job.pending_for})

    def cancel(self) -> None:
        for cluster, ids in by_cluster(self._jobs).items():
            words = [*cluster_flags(cluster), *(id.number for id in ids)]
            try:
                slurm("scancel", "--quiet", *words)
            except Failure as error:
                say(f"cannot cancel the jobs ({error}); run: scancel {shlex.join(words)}")

    def _ask_slurm(self, cluster: str | None, ids: list[JobId], connected: set[str]) -> None:
        flags = ["--noheader", "--all", "--format=%i %T %r", f"--user={getpass.getuser()}"]
        try:
            text = slurm("squeue", *cluster_flags(cluster), *flags)
        except Failure as error:
            say(f"Slurm does not say which jobs have ended: {error}")
            return
        listed = {number: rest for number, _, rest in (line.partition(" ") for line in text.splitlines())}
        for id in ids:
            job = self._jobs[id]
            state, _, reason = listed.get(id.number, "").partition(" ")
            if id.number not in listed and job.worker not in connected:
                say(f"job {id} has ended; submitting another")
                del self._jobs[id]
            elif state != "PENDING" or reason == "None":
                job.pending_for = None
            else:
                if reason not in self.reasons:
                    say(f"job {id} is pending; Slurm's reason: {reason}")
                job.pending_for = reason

    def _cancel_lost(self, id: JobId) -> None:
        with contextlib.suppress(Failure):  # Then it is still ours, and is cancelled the next time.
            slurm("scancel", "--quiet", *cluster_flags(id.cluster), id.number)
            say(f"job {id} has lost its worker; submitting another")
            del self._jobs[id]

    def _submit(self, script_of: Callable[[str], str]) -> None:
        name = next(self._names)
        try:
            answer = slurm("sbatch", "--parsable", script=script_of(name))
            if not (found := re.search(r"^(\d+)(?:;(\S+))?$", answer, re.MULTILINE)):
                raise Failure(f"sbatch gave no job ID, but {answer.strip()!r}")
        except Failure as error:
            if not self._was_accepted:
                raise Failure(f"Slurm refused a job: {error}") from None
            # A limit on jobs, or a controller that is restarting, must not end the work of the others.
            say(f"Slurm refused a job, which will be submitted again: {error}")
            self._is_refused = True
        else:
            self._jobs[JobId(found[1], found[2])] = Job(name)
            self._was_accepted = True


def job_script(arguments: argparse.Namespace, run: Path, address: str, name: str) -> str:
    with dask.config.set(OWN_SETTINGS):
        return SLURMJob(address, name=name, **job_options(arguments, run)).job_script()


def name_ignored_settings() -> None:
    for key, value in OWN_SETTINGS.items():
        if dask.config.get(key, value) != value:
            say(f"ignoring the setting {key}; this script's flags decide the jobs' size, logs and network")


async def keep_jobs(
    jobs: Jobs, scheduler: Scheduler, script_of: Callable[[str], str], patience: int, ready: asyncio.Event
) -> NoReturn:
    last_seen = time.monotonic()
    while time.monotonic() - last_seen < patience:
        if connected := {str(worker.name) for worker in scheduler.workers.values()}:
            last_seen = time.monotonic()
            ready.set()
        await asyncio.to_thread(jobs.tend, connected, script_of)
        await asyncio.sleep(0 if jobs.is_short else 1)
    advice = "see the workers' logs and --host"
    if jobs.reasons:
        advice = f"Slurm keeps the jobs pending: {', '.join(jobs.reasons)}; ask for less, or raise --patience"
    raise Failure(f"no worker for {patience} s; {advice}")


async def run_hhg(command: list[str], ready: asyncio.Event) -> int:
    await ready.wait()  # So that hhg checks a worker before it starts.
    process = await asyncio.create_subprocess_exec(*command)
    try:
        return await process.wait()
    finally:
        if process.returncode is None:
            process.terminate()
            await process.wait()


async def run_on_cluster(arguments: argparse.Namespace, hhg: list[str], run: Path, jobs: Jobs) -> int:
    ready, signalled = asyncio.Event(), asyncio.Queue[int]()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # As nohup leaves it.
            asyncio.get_running_loop().add_signal_handler(number, signalled.put_nowait, 128 + number)
    logging.getLogger("distributed").setLevel(logging.ERROR)
    options = {"host": arguments.host, "port": 0, "dashboard": False, "dashboard_address": LOOPBACK}
    async with Scheduler(protocol="tls", **options) as scheduler:
        command = [*hhg, f"--scheduler={scheduler.address}", *tls_flags(run, "client")]
        script_of = functools.partial(job_script, arguments, run, scheduler.address)
        keeping = keep_jobs(jobs, scheduler, script_of, arguments.patience, ready)
        steps = (run_hhg(command, ready), signalled.get(), keeping)
        tasks = [asyncio.ensure_future(step) for step in steps]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        first = next(task for task in tasks if task.done())
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)  # hhg stops while its cluster still stands.
        return first.result()


def main() -> int:
    arguments = parse_arguments()
    name_ignored_settings()
    if arguments.print_job_script:
        address = f"tls://{shlex.quote(arguments.host)}:PORT"
        print(job_script(arguments, arguments.folder / "hhg-slurm-RUN", address, "NAME"))
        return 0
    if not shutil.which("sbatch"):
        raise Failure("sbatch is not on the PATH; run this where you submit jobs")
    hhg = [sys.executable, "-m", "hhg", *arguments.command]
    # A mistyped flag should show now, not after the wait in the queue.
    if arguments.command[0] == "build" and (
        status := subprocess.call([*hhg, "--dry-run"], stdout=sys.stderr)
    ):
        return status
    run = Path(tempfile.mkdtemp(prefix="hhg-slurm-", dir=arguments.folder))
    jobs = Jobs(arguments.jobs, arguments.poll)
    try:
        if subprocess.call(["sh", MAKE_CERTIFICATES, run / "tls"]):
            raise Failure("cannot make the certificates")
        say(f"waiting for the first job; the workers' logs are in {run}")
        with dask.config.set(dask_settings(run)):
            status = asyncio.run(run_on_cluster(arguments, hhg, run, jobs))
        return status if status >= 0 else 128 - status
    finally:
        jobs.cancel()  # asyncio.run has waited for its threads, so no submission is under way.
        shutil.rmtree(run / "tls", ignore_errors=True)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError, RuntimeError) as error:  # The last: the scheduler cannot listen on --host.
        sys.exit(f"hhg_slurm.py: error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
