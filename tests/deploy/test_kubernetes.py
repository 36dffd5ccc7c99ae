"""deploy/kubernetes: the schema, what the manifests promise, and their commands as local processes."""

import subprocess

import pytest
import yaml

import hhg
from tests.deploy.containers import DEPLOY, Host
from tests.servers import BIN

FOLDER = DEPLOY / "kubernetes"
FILES = [FOLDER / name for name in yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["resources"]]
OBJECTS = [item for path in FILES for item in yaml.safe_load_all(path.read_text())]


def specs(kind):
    return {item["metadata"]["name"]: item["spec"] for item in OBJECTS if item["kind"] == kind}


PODS = {name: spec["template"]["spec"] for name, spec in specs("Deployment").items()}
CONTAINERS = {name: pod["containers"][0] for name, pod in PODS.items()}


def test_every_manifest_is_applied_and_valid():
    assert set(FILES) == set(FOLDER.glob("*.yaml")) - {FOLDER / "kustomization.yaml"}
    done = subprocess.run([BIN / "kubernetes-validate", "--strict", *FILES], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed ") == len(OBJECTS)  # An unknown kind would only be warned of.


@pytest.mark.parametrize("name", PODS)
def test_pods_are_unprivileged(name):
    pod = PODS[name]
    assert pod["securityContext"]["runAsNonRoot"] and not pod["automountServiceAccountToken"]
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    for container in pod["containers"]:
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert all("valueFrom" in variable for variable in container["env"])


def test_only_these_pods_reach_dask():
    assert {item["kind"] for item in OBJECTS} == {"Namespace", "NetworkPolicy", "Service", "Deployment"}
    assert {spec["type"] for spec in specs("Service").values()} == {"ClusterIP"}
    policies = specs("NetworkPolicy")
    assert policies["deny-by-default"] == {"podSelector": {}, "policyTypes": ["Ingress", "Egress"]}
    ours = {"matchLabels": {"app.kubernetes.io/name": "hhg-tables"}}
    for spec in specs("Deployment").values():
        assert ours["matchLabels"].items() <= spec["template"]["metadata"]["labels"].items()
    dask = {port["containerPort"] for name in ("scheduler", "worker") for port in CONTAINERS[name]["ports"]}
    rules = [rule for policy in policies.values() for rule in policy.get("ingress", [])]
    admitted = [
        (port["port"], rule["from"]) for rule in rules for port in rule["ports"] if port["port"] in dask
    ]
    assert admitted == [(port, [{"podSelector": ours}]) for port in sorted(dask)]
    assert policies["dask"]["egress"] == [{"to": [{"podSelector": ours}], "ports": rules[0]["ports"]}]


def start_pod(host, name, given, tls):
    """`given` holds what the operator makes: each Secret's and ConfigMap's entries, by its name."""
    container, environment, files = CONTAINERS[name], {}, {}
    for source in container.get("envFrom", []):
        environment |= given[source["secretRef"]["name"]]
    for variable in container["env"]:
        if reference := variable["valueFrom"].get("configMapKeyRef"):
            environment[variable["name"]] = given[reference["name"]][reference["key"]]
        else:
            assert variable["valueFrom"] == {"fieldRef": {"fieldPath": "status.podIP"}}
            environment[variable["name"]] = "127.0.0.1"
    volumes = {volume["name"]: volume for volume in PODS[name]["volumes"]}
    for mount in container["volumeMounts"]:
        if secret := volumes[mount["name"]].get("secret"):
            files |= {f"{mount['mountPath']}/{file}": tls / file for file in given[secret["secretName"]]}
    command = [word.replace("$(POD_IP)", environment["POD_IP"]) for word in container["command"]]
    host.create(name, "hhg", environment, files).start(command)


def wait_for_probes(host, name):
    ports = {port["name"]: port["containerPort"] for port in CONTAINERS[name]["ports"]}

    def passes(probe):
        if "exec" in probe:
            return host[name].run(*probe["exec"]["command"]).returncode == 0
        return host[name].answers(ports[probe["httpGet"]["port"]], probe["httpGet"]["path"])

    probes = [probe for key, probe in CONTAINERS[name].items() if key.endswith("Probe")]
    assert len(probes) >= 2
    distinct = {str(probe.get("exec") or probe["httpGet"]): probe for probe in probes}
    host[name].wait_until(lambda: all(map(passes, distinct.values())))


def test_a_requested_table_is_built(s3, tmp_path, openssl, kernels, assert_equals_threaded_build):
    subprocess.run([DEPLOY / "make-certificates.sh", tmp_path / "tls"], check=True)
    url, spec = s3.new_url(), hhg.KSampleSpec((12, 15))
    given = {
        "hhg-settings": {"repository": url},
        "hhg-store": {**s3.environment, "AWS_ENDPOINT_URL": "http://s3:8333"},
        **{f"hhg-tls-{r}": ["ca.pem", f"{r}.pem", f"{r}.key"] for r in ("scheduler", "worker", "client")},
    }
    with Host(kernels) as host:
        host.ports[8333] = s3.port
        for name in PODS:  # All at once: Kubernetes keeps no order.
            start_pod(host, name, given, tmp_path / "tls")
        for name in PODS:
            wait_for_probes(host, name)
        table = hhg.Repository(url, s3.options).request(spec, 2000, seed=5).wait(240)
        assert host["worker"].has_kernels and not host["service"].has_kernels  # The worker did the work.

        for name, container in CONTAINERS.items():
            ports = {port["containerPort"] for port in container["ports"]}
            private = set() if name == "service" else {8787}
            assert host[name].listeners() == {("127.0.0.1", port) for port in ports | private}
        host["service"].process.terminate()
        assert host["service"].process.wait(120) == 0
    assert_equals_threaded_build(table, spec, 2000, 5)


def test_every_pod_may_ask_a_name_server_at_any_address():
    policies = yaml.safe_load_all((DEPLOY / "kubernetes" / "network-policies.yaml").read_text())
    dns = next(policy["spec"] for policy in policies if policy["metadata"]["name"] == "dns")
    assert dns["podSelector"] == {}
    assert dns["egress"] == [{"ports": [{"protocol": "UDP", "port": 53}, {"protocol": "TCP", "port": 53}]}]
