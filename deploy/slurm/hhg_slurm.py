"""Run `hhg build` or `hhg serve` on Slurm jobs, which live as long as that command does.

python hhg_slurm.py --jobs 8 --cores 16 --memory 32GB -- build independence --n 1000 --repo URL
"""

import argparse
import asyncio
import contextlib
import getpass
import logging
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NoReturn

import dask
from dask.utils import parse_bytes
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed.deploy import ProcessInterface

MAKE_CERTIFICATES = Path(__file__).resolve().parents[1] / "make-certificates.sh"
LOOPBACK = "127.0.0.1:0"
# Prints the node's address on the way to the host in its argument. Connecting by UDP sends nothing.
OWN_ADDRESS = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 9)); print(s.getsockname()[0])"
)


class Failure(Exception):
    """Ends the script with one line, rather than a traceback."""


class Job(SLURMJob):
    async def start(self) -> None:
        try:
            await super().start()
        except RuntimeError as error:
            reason = " ".join(str(error).rpartition("stderr:")[2].split())
            raise Failure(f"Slurm refused a job: {reason}") from None

    async def close(self) -> None:
        await super().close()
        await ProcessInterface.close(self)  # dask-jobqueue omits this, and the cluster asserts it on closing.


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


async def listed_jobs() -> set[str] | None:
    """The IDs of this user's queued and running jobs; None if Slurm does not say."""
    command = ["squeue", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        return set((await asyncio.to_thread(subprocess.check_output, command, text=True, timeout=30)).split())
    return None


async def forget_ended_jobs(cluster: SLURMCluster) -> None:
    """Dask replaces only a job whose worker it has seen. It submits these again once they are forgotten."""
    jobs = dict(cluster.workers)
    listed = await listed_jobs()
    connected = {str(worker.name) for worker in cluster.scheduler.workers.values()}
    for name, job in jobs.items():
        if listed is not None and job.job_id not in {None, *listed} and str(name) not in connected:
            print(f"job {job.job_id} has ended; submitting another", file=sys.stderr)
            await job.close()
            cluster.workers.pop(name, None)


async def keep_jobs(cluster: SLURMCluster, arguments: argparse.Namespace, ready: asyncio.Event) -> NoReturn:
    """Submit the jobs, and replace those that end, as at the time limit or on a faulty node."""
    cluster.scale(jobs=arguments.jobs)
    last_seen = last_asked = time.monotonic()
    while time.monotonic() - last_seen < arguments.patience:
        await asyncio.shield(cluster)  # Cancelled halfway, it would forget jobs that it has submitted.
        if cluster.scheduler.workers:
            last_seen = time.monotonic()
            ready.set()
        if time.monotonic() - last_asked > arguments.poll:
            await forget_ended_jobs(cluster)
            last_asked = time.monotonic()
        await asyncio.sleep(1)
    raise Failure(
        f"no worker for {arguments.patience} s; see the workers' logs, --host, and whether the queue is full"
    )


async def run_hhg(command: list[str], ready: asyncio.Event) -> int:
    await ready.wait()  # So that hhg checks a worker before it starts.
    process = await asyncio.create_subprocess_exec(*command)
    try:
        return await process.wait()
    finally:
        if process.returncode is None:
            process.terminate()
            await process.wait()


async def run_on_cluster(arguments: argparse.Namespace, hhg: list[str], run: Path) -> int:
    ready, signalled = asyncio.Event(), asyncio.Queue[int]()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # As nohup leaves it.
            asyncio.get_running_loop().add_signal_handler(number, signalled.put_nowait, 128 + number)
    # Dask would log a refused job with a traceback, before it is reported here.
    logging.getLogger("tornado.application").addFilter(
        lambda record: not (record.exc_info and record.exc_info[0] is Failure)
    )
    scheduler = {"host": arguments.host, "port": 0, "dashboard": False, "dashboard_address": LOOPBACK}
    async with SLURMCluster(
        job_cls=Job, scheduler_options=scheduler, asynchronous=True, **job_options(arguments, run)
    ) as cluster:
        command = [*hhg, f"--scheduler={cluster.scheduler_address}", *tls_flags(run, "client")]
        steps = (run_hhg(command, ready), signalled.get(), keep_jobs(cluster, arguments, ready))
        tasks = [asyncio.ensure_future(step) for step in steps]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        first = next(task for task in tasks if task.done())
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)  # hhg stops while its cluster still stands.
        return first.result()


def main() -> int:
    arguments = parse_arguments()
    if arguments.print_job_script:
        options = job_options(arguments, arguments.folder / "hhg-slurm-RUN")
        print(Job(f"tls://{shlex.quote(arguments.host)}:PORT", name="NAME", **options).job_script())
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
    try:
        if subprocess.call(["sh", MAKE_CERTIFICATES, run / "tls"]):
            raise Failure("cannot make the certificates")
        print(f"waiting for the first job; the workers' logs are in {run}", file=sys.stderr)
        with dask.config.set(dask_settings(run)):
            status = asyncio.run(run_on_cluster(arguments, hhg, run))
        return status if status >= 0 else 128 - status
    finally:
        shutil.rmtree(run / "tls", ignore_errors=True)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError, RuntimeError) as error:  # The last: the scheduler cannot listen on --host.
        sys.exit(f"hhg_slurm.py: error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
