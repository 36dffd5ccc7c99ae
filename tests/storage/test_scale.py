"""Requests to the store must not grow with what it holds, beyond the pages of a listing."""

import contextlib
import http.client
import json
from collections import Counter

import pytest
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

import hhg
from hhg._cli.main import main
from hhg_storage.format import zarr_group
from hhg_storage.format.manifest import Manifest
from hhg_storage.repository import catalogue_of
from tests.clouds import relayed_s3
from tests.tables import SPEC, reference, work_off


def objects_of(number, attributes):
    """A manifest with one object of its group, and an ended request."""
    name = f"ksample-n{number}-{number:016x}.b50.s0"
    manifest, folder = Manifest.of(name, attributes, {"zarr.json": b"{}"}, {}), f"tables/{name[:-7]}"
    yield f"{folder}/{manifest.group}/zarr.json", b"{}"
    yield f"{folder}/{name}.json", manifest.to_bytes()
    for ending in ("json", "outcome"):
        yield f"requests/{name}.{ending}", json.dumps({"state": "done"}).encode()


def fill(repo, s3, numbers):
    """With bare requests, since the driver takes several times as long over each."""
    signer = S3SigV4Auth(Credentials(s3.options["key"], s3.options["secret"]), "s3", "us-east-1")
    root, attributes = repo.url.removeprefix("s3:/"), zarr_group.attributes(reference(50))
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", s3.port)) as connection:
        for number in numbers:
            for path, data in objects_of(number, attributes):
                request = AWSRequest("PUT", f"{s3.endpoint}{root}/{path}", data=data)
                signer.add_auth(request)
                connection.request("PUT", f"{root}/{path}", data, dict(request.headers))
                answer = connection.getresponse()
                assert (answer.status, answer.read()) == (200, b"")
    repo.write_index()


def steps_of(repo, spec, count, flags):
    return {
        "publish": lambda: hhg.build_table(spec, 50, repo),
        "show": lambda: main(["show", spec.key, *flags]),
        "request": lambda: repo.request(SPEC, count).cancel(),
        "idle": lambda: work_off(repo),
    }


def test_publishing_showing_requesting_and_idling_cost_the_same_among_100_and_1000_tables(s3, capsys):
    url, counts = s3.new_url(), []
    with relayed_s3(s3) as (options, relay):
        flags = ["--repo", url, *(f"--storage-option={key}={value}" for key, value in options.items())]
        for numbers in (range(100, 200), range(200, 1100)):
            fill(repo := hhg.Repository(url, s3.options), s3, numbers)
            spec, counted = hhg.KSampleSpec((20, numbers.start // 10), n_atoms=10, m_max=4), {}
            for name, step in steps_of(hhg.Repository(url, options), spec, numbers.start, flags).items():
                relay.seen.clear()
                step()
                counted[name] = Counter(seen.operation for seen in relay.seen)
            counts.append(counted)
    assert len(catalogue_of(repo).index()) == 1002
    for name, few in counts[0].items():
        many = counts[1][name]
        assert many.pop("LIST") <= 3 * few.pop("LIST") and many == few, name


def test_a_plan_states_its_whole_cost_first(tmp_path, monkeypatch):
    specs = [hhg.KSampleSpec((20, size)) for size in range(20, 24)]
    monkeypatch.setattr("hhg._build.LONG_SECONDS", 3 * 100 * specs[-1].cost.seconds)
    with pytest.warns(
        hhg.HHGWarning, match=r"these 4 tables takes about .* core-hours: .* on one core"
    ) as said:
        hhg.build_tables(specs, 100, tmp_path, threads=1)
        hhg.build_tables([*specs, SPEC], 100, tmp_path, threads=1)
    assert len(said) == 1
