"""deploy/compose: the file's own commands and health checks, run as local processes."""

import configparser
import functools
import graphlib
import json
import re
import shutil
import socket
import ssl
import subprocess
from pathlib import Path

import dask
import pytest
import yaml

import hhg
from hhg_dask.executors.cluster import connected
from hhg_storage.repository import catalogue_of
from tests.deploy.containers import DEPLOY, Host, image_instructions

TEXT = (DEPLOY / "compose" / "compose.yaml").read_text()
COMPOSE = yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", TEXT))
SERVICES = COMPOSE["services"]
SPEC = hhg.KSampleSpec((12, 15))
TABLE = ("ksample", "--sizes", "12,15", "--replicates", "2000")


@pytest.fixture(scope="module")
def project(tmp_path_factory, openssl):
    """A copy of deploy/compose, with its secrets made."""
    copy = tmp_path_factory.mktemp("checkout") / "deploy"
    shutil.copytree(DEPLOY, copy, ignore=shutil.ignore_patterns("secrets", ".env"))
    subprocess.run([copy / "compose" / "make-secrets.sh"], check=True, capture_output=True)
    return copy / "compose"


@pytest.fixture(scope="module")
def stack(project, kernels):
    """`docker compose up`, with one worker."""

    @functools.cache
    def wait_until_healthy(name):
        kind, *command = SERVICES[name]["healthcheck"]["test"]
        assert kind == "CMD"
        host[name].wait_until(lambda: host[name].run(*command).returncode == 0)

    needs = {name: service.get("depends_on", {}) for name, service in SERVICES.items()}
    with Host(kernels) as host:
        for name in graphlib.TopologicalSorter(needs).static_order():
            for other, how in needs[name].items():
                if how["condition"] == "service_healthy":
                    wait_until_healthy(other)
                else:
                    assert host[other].process.wait(120) == 0, host[other].log
            service = SERVICES[name]
            files = {f"/run/secrets/{s}": project / COMPOSE["secrets"][s]["file"] for s in service["secrets"]}
            container = host.create(name, service["build"]["target"], service.get("environment", {}), files)
            container.start(word.replace("$$", "$") for word in service["command"])
        wait_until_healthy("worker")
        wait_until_healthy("service")
        yield host


@pytest.fixture(scope="module")
def requested(stack):
    done = stack["service"].run("hhg", "request", *TABLE, "--seed", "5", "--timeout", "4m", "--json")
    assert done.returncode == 0, done.stderr + stack["service"].log
    return json.loads(done.stdout)[0]


def account(project, name):
    parser = configparser.ConfigParser()
    parser.read(project / "secrets" / f"{name}.credentials")
    return {
        "key": parser["default"]["aws_access_key_id"],
        "secret": parser["default"]["aws_secret_access_key"],
    }


def repository(stack, **login):
    endpoint = f"http://127.0.0.1:{stack.ports[8333]}"
    return hhg.Repository(
        SERVICES["service"]["environment"]["HHG_REPOSITORY"], {"endpoint_url": endpoint, **login}
    )


def test_a_requested_table_is_built(stack, project, requested, assert_equals_threaded_build):
    assert requested["state"] == "done"
    table = repository(stack, **account(project, "reader")).get(requested["table"])
    assert_equals_threaded_build(table, SPEC, 2000, 5)
    assert stack["worker"].has_kernels and not stack["service"].has_kernels  # The worker did the work.


def test_a_build_over_tls(stack, project, assert_equals_threaded_build):
    flags = [word for word in SERVICES["service"]["command"] if word.startswith(("--scheduler", "--tls-"))]
    done = stack["service"].run("hhg", "build", *TABLE[:-1], "1000", "--seed", "6", "--json", *flags)
    assert done.returncode == 0, done.stderr
    table = repository(stack, **account(project, "reader")).get(json.loads(done.stdout)[0]["name"])
    assert_equals_threaded_build(table, SPEC, 1000, 6)


def test_a_client_may_take_its_certificates_from_dasks_settings(stack, project):
    files = {"ca-file": "ca.pem", "client.cert": "client.pem", "client.key": "client.key"}
    settings = {f"distributed.comm.tls.{key}": str(project / "secrets" / name) for key, name in files.items()}
    with dask.config.set(settings), connected(f"tls://127.0.0.1:{stack.ports[8786]}") as client:
        assert [address.partition(":")[0] for address in client.nthreads()] == ["tls"]


def test_a_worker_that_the_scheduler_dropped_exits_without_an_error_and_is_restarted(stack, project):
    worker, files = stack["worker"], ("ca.pem", "client.pem", "client.key")
    address = f"tls://127.0.0.1:{stack.ports[8786]}"
    with connected(address, *(str(project / "secrets" / name) for name in files)) as client:
        (dropped,) = client.nthreads()
        client.sync(client.scheduler.unregister, address=dropped, stimulus_id="cut-off")
        assert worker.process.wait(120) == 0
        assert SERVICES["worker"]["restart"] in ("always", "unless-stopped")  # Not "on-failure".
        worker.start(word.replace("$$", "$") for word in SERVICES["worker"]["command"])
        client.wait_for_workers(1, 120)


def greeting(stack, authority, identity=None):
    """The first bytes that the scheduler sends a TLS client; none if it refuses the client."""
    context = ssl.create_default_context(cafile=authority / "ca.pem")
    context.check_hostname = False
    if identity:
        context.load_cert_chain(identity / "client.pem", identity / "client.key")
    with socket.create_connection(("127.0.0.1", stack.ports[8786]), timeout=60) as plain:
        try:
            with context.wrap_socket(plain) as secured:
                return secured.recv(8)
        except (ssl.SSLError, ConnectionError):
            return b""


def test_the_scheduler_admits_only_its_own_authoritys_clients(stack, project, tmp_path):
    ours, other = project / "secrets", tmp_path / "other"
    subprocess.run([DEPLOY / "make-certificates.sh", other], check=True)
    assert greeting(stack, ours, identity=ours)
    assert not greeting(stack, ours)
    assert not greeting(stack, ours, identity=other)


def test_a_reader_reads_and_a_stranger_does_not(stack, project, requested):
    reader = repository(stack, **account(project, "reader"))
    assert reader.status()[0]["id"] == requested["id"] and len(reader.services()) == 1
    assert not any(reader.verify().values())
    with pytest.raises(hhg.AccessDenied):
        reader.request(SPEC, 3000)
    with pytest.raises(hhg.AccessDenied):
        repository(stack, anon=True).get(SPEC)


def test_a_reader_who_would_queue_a_request_still_gets_an_answer(stack, project):
    reader = repository(stack, **account(project, "reader"))
    with pytest.warns(hhg.HHGWarning) as said:
        result = hhg.ksample_test(range(20), [0, 1] * 10, repository=reader, if_missing="queue")
    text = " ".join(str(each.message) for each in said)
    assert "no table was requested" in text and account(project, "reader")["secret"] not in text
    assert hhg.misses(reader).specs == [result.spec]


def test_a_requester_files_cancels_and_files_again(stack, project):
    requester, spec = repository(stack, **account(project, "requester")), hhg.KSampleSpec((11, 13))
    options = {"repository": requester, "if_missing": "request", "n_replicates": 500, "timeout": 200}
    assert hhg.ksample_test(range(24), [0] * 11 + [1] * 13, **options).table.name == requester.get(spec).name
    for _ in range(2):  # The second time, it deletes the first outcome.
        request = requester.request(hhg.IndependenceSpec(500), 10**6, author="Ada")
        assert request.status()["state"] in ("queued", "running")
        request.cancel()
        assert [each["state"] for each in requester.status(filed_by="Ada")] == ["cancelled"]


@pytest.mark.parametrize("role", ["reader", "requester"])
def test_only_a_builder_changes_anything_but_requests(stack, project, requested, role):
    repo, name = repository(stack, **account(project, role)), requested["table"]
    store = catalogue_of(repo).store
    for change in (
        lambda: hhg.build_table(SPEC, 100, repo),
        lambda: repo.remove(name),
        repo.write_index,
        lambda: store.write(f"tables/{SPEC.key}/{name}.json", b"{}"),
        lambda: store.delete(f"tables/{SPEC.key}/{name}.json"),
        lambda: store.write("requests-old/a.json", b"{}"),
    ):
        with pytest.raises(hhg.AccessDenied):
            change()
    assert repo.verify([name]) == {name: None}


def test_a_builder_manages_its_repository_and_nothing_beside_it(stack, project):
    builder = repository(stack, **account(project, "writer"))
    spec = hhg.KSampleSpec((10, 11))
    name = hhg.build_table(spec, 100, builder, keep_replicates=True).name
    builder.write_index()
    builder.remove(name)
    builder.clean()
    assert builder.list(n=21) == []
    with pytest.raises(hhg.TableNotFound):
        builder.replicates(spec)
    login = {"endpoint_url": f"http://127.0.0.1:{stack.ports[8333]}", **account(project, "writer")}
    with pytest.raises(hhg.AccessDenied):
        hhg.Repository("s3://hhg/other", login).write_index()


def test_the_bucket_step_can_be_repeated(stack, project, requested):
    assert stack["bucket"].run(*SERVICES["bucket"]["command"]).returncode == 0
    assert repository(stack, **account(project, "reader")).get(SPEC).n_replicates == 2000


def test_nothing_listens_that_the_file_does_not_place(stack):
    listeners = {name: stack[name].listeners() for name in ("s3", "scheduler", "worker", "service")}
    assert {address for found in listeners.values() for address, _ in found} == {"127.0.0.1"}
    assert {name: {port for _, port in found} for name, found in listeners.items()} == {
        "s3": {8333, 18333, 9333, 19333, 8080, 18080, 8888, 18888},
        "scheduler": {8786, 8787},
        "worker": {None, 8787},  # The worker and its nanny choose their own.
        "service": {9464},
    }


def test_no_secret_is_logged(stack, project, requested):
    secrets = [account(project, name)["secret"] for name in ("admin", "writer", "requester", "reader")]
    secrets += re.findall(r'key = "(\w{64})"', (project / "secrets" / "security.toml").read_text())
    assert len(set(secrets)) == 5
    logs = "".join(container.log for container in stack.containers.values())
    assert not any(secret in logs for secret in secrets)


def test_secrets_are_private_and_never_replaced(project):
    before = {path: path.read_bytes() for path in (project / "secrets").iterdir()}
    assert (project / "secrets").stat().st_mode & 0o777 == 0o700
    assert all(path.stat().st_mode & 0o777 == 0o644 for path in before)  # For the containers' user.
    again = subprocess.run([project / "make-secrets.sh"], capture_output=True, text=True)
    assert again.returncode == 1 and "exists" in again.stderr
    assert {path: path.read_bytes() for path in (project / "secrets").iterdir()} == before


def test_a_worker_spills_to_a_volume(stack):
    (volume,) = SERVICES["worker"]["volumes"]
    assert list(Path(stack["worker"].local(volume)).glob("dask-scratch-space/worker-*/storage"))


def test_only_s3_is_published_and_only_on_loopback():
    assert {name: s["ports"] for name, s in SERVICES.items() if "ports" in s} == {
        "s3": ["127.0.0.1:8333:8333"]
    }
    assert COMPOSE["networks"]["cluster"]["internal"]
    assert all(service["networks"] == ["cluster"] for name, service in SERVICES.items() if name != "s3")
    assert {"-master.telemetry=false", "-ip.bind=127.0.0.1"} <= set(SERVICES["s3"]["command"])


@pytest.mark.parametrize("name", SERVICES)
def test_containers_are_unprivileged(name):
    service = SERVICES[name]
    assert service["read_only"] and service["cap_drop"] == ["ALL"] and "user" not in service
    assert dict(image_instructions(service["build"]["target"]))["USER"] == "10001:10001"


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose")
def test_compose_reads_the_file_as_these_tests_do(project):
    done = subprocess.run(["docker-compose", "config"], cwd=project, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    read = yaml.safe_load(done.stdout)["services"]
    for part in ("command", "environment"):
        assert {name: s.get(part) for name, s in read.items()} == {
            n: s.get(part) for n, s in SERVICES.items()
        }
