"""The images that prepare_image.sh built, run by buildah with the commands of the Compose file."""

import contextlib
import functools
import json
import re
import shutil
import subprocess

import yaml

import hhg
from tests.naive import assert_same_table
from tests.servers import is_listening, wait_for
from trials.network import ROOT, Process, output

BUILDAH = ROOT / "trials" / "buildah.sh"
TEXT = (ROOT / "deploy" / "compose" / "compose.yaml").read_text()
SERVICES = yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", TEXT).replace("$$", "$"))["services"]


@functools.cache
def container_of(service):
    image = f"localhost/{SERVICES[service]['build']['target']}"
    return output(BUILDAH, "from", "--pull-never", image).strip()


def test_the_image_runs_unprivileged_and_dask_needs_certificates():
    run = (BUILDAH, "run", container_of("scheduler"), "--")
    assert output(*run, "id", "-u").strip() == "10001"
    assert output(*run, "hhg", "--version").strip() == f"hhg-tables {hhg.__version__}"
    flags = ("--host=127.0.0.1", "--protocol=tcp", "--dashboard-address=127.0.0.1:0")
    done = subprocess.run([*run, "dask", "scheduler", *flags], capture_output=True, text=True, timeout=300)
    assert done.returncode and "encryption required" in done.stderr


def test_composes_services_build_a_requested_table(network, folder, tmp_path):
    shutil.copytree(ROOT / "deploy", folder / "deploy", ignore=shutil.ignore_patterns("secrets", ".env"))
    output(folder / "deploy" / "compose" / "make-secrets.sh")
    secrets = folder / "deploy" / "compose" / "secrets"
    (folder / "hosts").write_text("".join(f"{network[name].address} {name}\n" for name in SERVICES))

    def command(name, *words):
        """On the service's own host, with its own /tmp, and only its own secrets."""
        service, own = SERVICES[name], folder / "volumes" / name
        if not own.exists():
            output("install", "-d", "-m", "1777", own / "tmp")
            output("install", "-d", own / "secrets")
            output("cp", *(secrets / each for each in service["secrets"]), own / "secrets")
        volumes = (f"{own}/tmp:/tmp", f"{own}/secrets:/run/secrets:ro", f"{folder}/hosts:/etc/hosts:ro")
        variables = service.get("environment", {})
        flags = [f"--volume={each}" for each in volumes] + [f"--env={k}={v}" for k, v in variables.items()]
        run = (BUILDAH, "run", "--no-hosts", f"--hostname={name}", *flags, container_of(name), "--")
        return (*network[name].launcher, *run, *(words or service["command"]))

    with contextlib.ExitStack() as stack:
        started = [
            stack.enter_context(Process(name, *command(name))) for name in ("s3", "scheduler", "worker")
        ]

        def are_up():
            assert [process.poll() for process in started] == [None] * 3
            return is_listening(8333, network["s3"].address) and is_listening(
                8786, network["scheduler"].address
            )

        wait_for(are_up, pause=1)
        output(*command("bucket"))
        stack.enter_context(Process("service", *command("service")))
        table = ("ksample", "--sizes=12,15", "--replicates=2000", "--timeout=10m", "--json")
        (request,) = json.loads(output(*command("service", "hhg", "request", *table)))
        for name in ("s3", "scheduler", "worker", "service"):
            output(*command(name, *SERVICES[name]["healthcheck"]["test"][1:]))
        assert not any(is_listening(8787, network[name].address) for name in ("scheduler", "worker"))
        output(*command("service", "hhg", "copy", "--to=/tmp/copy"))
    built = hhg.Repository(folder / "volumes" / "service" / "tmp" / "copy").get(request["table"])
    assert_same_table(built, hhg.build_table(hhg.KSampleSpec((12, 15)), 2000, tmp_path))
