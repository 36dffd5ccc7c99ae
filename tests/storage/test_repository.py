import json
import logging
import pickle
import shutil
import subprocess
import sys
import traceback
import uuid
from pathlib import Path

import pytest

import hhg
from hhg_storage.stores.redaction import redact, secrets_in
from hhg_storage.tables import index
from tests.clouds import relayed_s3
from tests.naive import assert_same_table
from tests.servers import READER, free_ports, web_server
from tests.tables import SPEC, paths, reference, reopened


def test_get_gives_the_table_with_the_most_replicates(repo):
    with pytest.raises(hhg.TableNotFound, match="no table for KSampleSpec.*hhg build"):
        repo.get(SPEC)
    small, large, _ = (hhg.build_table(SPEC, count, repo) for count in (90, 1200, 300))
    assert_same_table(reopened(repo).get(SPEC), reference(1200))
    assert_same_table(repo.get(small.name), reference(90))
    assert (large.seed, large.provenance["library_version"]) == (0, hhg.__version__)
    assert [table["n_replicates"] for table in repo.list()] == [90, 300, 1200]
    with pytest.raises(hhg.TableNotFound, match="only 1,200 of 5,000 replicates"):
        repo.get(SPEC, 5000)
    with pytest.raises(hhg.InputError, match="begins the names of 3 tables"):
        repo.get("ksample")
    with pytest.raises(hhg.TableNotFound):
        repo.get("../../elsewhere")
    assert not paths(repo, "staging")


def test_an_exact_table_beats_any_sampled_one(tmp_path):
    spec, repo = hhg.KSampleSpec((4, 4)), hhg.Repository(tmp_path)
    assert hhg.build_table(spec, 500, repo, exact=False).n_replicates == 500
    assert hhg.build_table(spec, 500, repo).n_replicates == 70
    assert repo.get(spec, 10**6).exact
    with pytest.raises(hhg.InputError, match="more than 69 arrangements"):
        hhg.build_table(spec, 69, repo, exact=True)


@pytest.mark.parametrize("compression", ["none", "two-resolution", "two-resolution:1e-05"])
def test_every_compression_round_trips(tmp_path, compression):
    built = hhg.build_table(SPEC, 3000, tmp_path, compression=compression)
    expected = hhg.NullTable.from_statistics(SPEC, hhg.simulate(SPEC, 3000), compression=compression)
    assert_same_table(hhg.Repository(tmp_path).get(built.name), expected)


def test_any_fsspec_store_works():
    repo = hhg.Repository(f"memory://{uuid.uuid4().hex}")
    name = hhg.build_table(SPEC, 200, repo, keep_replicates=True).name
    assert_same_table(reopened(repo).get(SPEC), reference(200))
    assert (repo.verify(), repo.clean(0)) == ({name: None}, [])
    repo.remove(name)
    assert repo.list() == []


def test_awkward_folder_names_stay_literal(tmp_path):
    folder = tmp_path / "my [tables] *? é%20::x"
    hhg.build_table(SPEC, 50, folder)
    assert [path.name for path in tmp_path.iterdir()] == [folder.name]
    assert hhg.Repository(folder).get(SPEC).n_replicates == 50


@pytest.mark.parametrize(
    ("url", "message"),
    [
        (Path("s3://lab/tables"), "pathlib drops"),
        ("https:/host/x", "begins with https://"),
        ("s3:///tables", "no bucket"),
    ],
)
def test_a_mangled_url_is_not_taken_for_a_folder(url, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.Repository(url)


def test_a_folder_that_looks_like_a_mangled_url_still_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hhg.build_table(SPEC, 50, "./s3:/lab")
    assert hhg.Repository("s3:/lab").get(SPEC).n_replicates == 50


def test_a_doubled_slash_is_pointed_out():
    with pytest.warns(hhg.HHGWarning, match="doubled slash"):
        hhg.Repository("s3://lab//tables")


FORKING = """
import json, multiprocessing, sys, hhg
repo = hhg.Repository(sys.argv[1], json.loads(sys.argv[2]))
def size(seed):
    return repo.get(repo.list()[seed]["name"]).n_replicates
size(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(size, [0, 1]))
"""


def test_forked_processes_use_their_parents_repository(s3):
    repo = hhg.Repository(s3.new_url(), s3.options)
    for count in (50, 60):
        repo.put(reference(count))
    command = [sys.executable, "-c", FORKING, repo.url, json.dumps(s3.options)]
    assert subprocess.check_output(command, text=True, timeout=120) == "[50, 60]\n"


def test_copy_and_remove(repo, tmp_path):
    source = hhg.Repository(tmp_path / "source")
    first, second = source.put(reference(70)), hhg.build_table(SPEC, 80, source)
    assert source.copy(repo, [first.name]) == [first.name]
    assert source.copy(repo) == [second.name]
    assert repo.list() == source.list()
    with pytest.raises(hhg.InputError, match="full name"):
        repo.remove(second.name[:-1])
    repo.remove(second.name)
    assert_same_table(repo.get(SPEC), reference(70))
    assert all(first.name in path for path in paths(repo, "tables"))


def test_a_reader_sees_a_table_that_appears_later(s3):
    url = s3.new_url()
    reader = hhg.Repository(url, s3.read_only)
    assert reader.list() == []
    hhg.build_table(SPEC, 60, hhg.Repository(url, s3.options))
    assert_same_table(reader.get(SPEC), reference(60))


def test_read_only_credentials_read_and_change_nothing(s3):
    url = s3.new_url()
    name = hhg.build_table(SPEC, 60, hhg.Repository(url, s3.options)).name
    reader = hhg.Repository(url, s3.read_only)
    assert (reader.verify(), reader.status()) == ({name: None}, [])
    assert hhg.build_table(SPEC, 60, reader).name == name
    for change in (
        lambda: hhg.build_table(SPEC, 61, reader),
        lambda: reader.remove(name),
        lambda: reader.request(SPEC),
        reader.clean,
    ):
        with pytest.raises(hhg.AccessDenied, match="cannot write to s3://lab/.*access denied"):
            change()
    assert reader.verify() == {name: None}


def test_a_refused_login_or_a_wrong_bucket_is_never_no_such_table(s3, caplog):
    url = s3.new_url()
    hhg.build_table(SPEC, 60, hhg.Repository(url, s3.options))
    hhg.Repository(url, s3.options).get(SPEC)  # Being in the cache must not hide the refusal.
    caplog.set_level(logging.INFO)
    for wrong in ({"secret": "wrong-secret-value"}, {"key": "wrong-key-value"}):
        repo = hhg.Repository(url, {**s3.read_only, **wrong})
        with pytest.raises(hhg.AccessDenied) as caught:
            hhg.ksample_test(range(50), [0] * 20 + [1] * 30, repository=repo, n_atoms=10, m_max=4)
        said = (
            "".join(traceback.format_exception(caught.value)) + repr(repo) + repo._repr_html_() + caplog.text
        )
        assert not any(secret in said for secret in (*wrong.values(), READER["secret"]))
    with pytest.raises(hhg.StorageError, match="bucket does not exist"):
        hhg.Repository("s3://no-such-bucket/tables", s3.options).get(SPEC)


def test_an_unreachable_store_is_reported_as_that_without_its_login(s3, impatient):
    closed = f"127.0.0.1:{free_ports(1)[0]}"
    for repo in (
        hhg.Repository("s3://lab/x", {**s3.options, "endpoint_url": f"http://{closed}"}),
        hhg.Repository(f"http://me:hunter2@{closed}/tables"),
    ):
        with pytest.raises(hhg.StoreUnreachable, match="unreachable") as caught:
            repo.get(SPEC)
        assert "hunter2" not in f"{caught.value} {repo.url} {repo._store!r}"
        assert pickle.loads(pickle.dumps(repo._store)).url == repo.url


def test_redaction_finds_secrets_wherever_they_are_given(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "from-env")
    options = {
        "client_kwargs": {"aws_session_token": "nested"},
        "headers": {"Authorization": "Bearer abcd"},
        "region": "plain",
    }
    secrets = secrets_in("https://me:p%40ssw@host/x?sig=signed", options)
    assert (
        redact("from-env nested Bearer abcd p@ssw sig=signed plain ftp://a:b@c/d?e", secrets)
        == "*** *** *** *** *** plain ftp://c/d"
    )


def test_an_unwritable_repository_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(hhg.StorageError, match="cannot .*file/tables"):
        hhg.build_table(SPEC, 10, tmp_path / "file" / "tables")


def test_a_cold_lookup_takes_at_most_ten_requests_and_a_cached_one_two(s3):
    repo = hhg.Repository(s3.new_url(), s3.options)
    hhg.build_table(SPEC, 2000, repo)
    with relayed_s3(s3) as (options, relay):
        hhg.Repository(repo.url, options).get(SPEC)
        assert 2 < len(relay.seen) <= 10
        relay.seen.clear()
        hhg.Repository(repo.url, options).get(SPEC)
        assert [seen.operation for seen in relay.seen] == ["LIST", "GET"]


def test_a_static_web_server_serves_an_indexed_repository(tmp_path):
    folder, requests = hhg.Repository(tmp_path), []
    hhg.build_table(SPEC, 60, folder)
    with web_server(tmp_path, requests) as url:
        with pytest.raises(hhg.StorageError, match="hhg index"):
            hhg.Repository(url).get(SPEC)
        folder.write_index()
        name = hhg.build_table(SPEC, 90, folder).name
        requests.clear()
        assert_same_table(hhg.Repository(url).get(SPEC), reference(90))
        assert len(requests) <= 10
        assert hhg.Repository(f"{url}/index.html").get(SPEC).name == name
        assert (
            hhg.Repository(url).list()
            == folder.list()
            == json.loads((tmp_path / "index.json").read_text())["tables"]
        )
        assert set(hhg.Repository(url).verify().values()) == {None}
        assert len(hhg.Repository(url).copy(tmp_path / "mirror")) == 2
        with pytest.raises(hhg.TableNotFound):
            hhg.Repository(url).get(hhg.KSampleSpec((9, 9)))
        with pytest.raises(hhg.StorageError, match="only serves tables"):
            hhg.build_table(SPEC, 91, url)
    assert name in (tmp_path / "index.html").read_text()


def indexed(folder):
    return [table["n_replicates"] for table in json.loads((folder / "index.json").read_text())["tables"]]


def test_a_slow_writer_of_the_index_does_not_hide_a_faster_ones_table(tmp_path, monkeypatch):
    repo, write = hhg.Repository(tmp_path), index.write_index
    repo.write_index()

    def overtaken(*arguments):
        monkeypatch.setattr(index, "write_index", write)
        reopened(repo).put(reference(70))
        write(*arguments)

    monkeypatch.setattr(index, "write_index", overtaken)
    repo.put(reference(60))
    assert indexed(tmp_path) == [60, 70]


def test_a_rerun_updates_the_index_that_its_builder_did_not_live_to_write(tmp_path, monkeypatch):
    hhg.Repository(tmp_path).write_index()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(index, "write_index", lambda *_: 1 / 0)
        hhg.build_table(SPEC, 60, tmp_path)
    assert indexed(tmp_path) == []
    hhg.build_table(SPEC, 60, tmp_path)
    assert indexed(tmp_path) == [60]


def test_the_index_page_escapes_users_text(tmp_path):
    hhg.register_statistics("script", {"<script>": lambda x, y: y[0]}, test="independence")
    hhg.build_table(hhg.CustomSpec("script", n=9), 5, tmp_path)
    hhg.Repository(tmp_path).write_index()
    page = (tmp_path / "index.html").read_text()
    assert "&lt;script&gt;" in page and "<script>" not in page


def test_the_cache_serves_offline(tmp_path, monkeypatch, impatient):
    hhg.build_table(SPEC, 60, tmp_path)
    hhg.Repository(tmp_path).write_index()
    with web_server(tmp_path, requests := []) as url:
        with pytest.raises(hhg.StoreUnreachable, match="offline"):
            hhg.Repository(url, offline=True).get(SPEC)
        assert not requests
        hhg.Repository(url).get(SPEC)
    with pytest.warns(hhg.HHGWarning, match="unreachable; using the cached table"):
        assert_same_table(hhg.Repository(url).get(SPEC), reference(60))
    with pytest.raises(hhg.StoreUnreachable):
        hhg.Repository(url).get(SPEC, 61)
    monkeypatch.setenv("HHG_OFFLINE", "1")
    assert_same_table(hhg.Repository(url).get(SPEC), reference(60))


def test_the_cache_drops_the_least_recently_used(tmp_path, private_cache, monkeypatch):
    names = [hhg.build_table(SPEC, 500, tmp_path, seed).name for seed in range(3)]
    hhg.Repository(tmp_path).write_index()

    def cached():
        return {path.stem for path in private_cache.rglob("*.zip")}

    with web_server(tmp_path) as url:
        hhg.Repository(url).get(names[0])
        monkeypatch.setenv(
            "HHG_CACHE_LIMIT", f"{2.5 * next(private_cache.rglob('*.zip')).stat().st_size / 1000}kB"
        )
        for seed in (1, 0, 2):
            hhg.Repository(url).get(names[seed])
        assert cached() == {names[0], names[2]}
        monkeypatch.setenv("HHG_CACHE_LIMIT", "0")
        assert hhg.Repository(url).get(names[1]).seed == 1
        assert not cached()
        shutil.rmtree(private_cache)
        private_cache.touch()
        assert hhg.Repository(url).get(names[2]).seed == 2
