"""Object stores and web servers. Their writes are whole, and threads may share them.

The three clouds are listed with plain requests. Their fsspec drivers follow an empty listing with guesses
that cost more requests, and take a missing bucket for an empty folder.
"""

import contextlib
import types
from collections.abc import Awaitable, Callable, Iterator, Mapping
from datetime import datetime
from typing import Any

import fsspec
from fsspec.asyn import sync

from hhg_storage.stores import retry
from hhg_storage.stores.backends import Entry, entry_of
from hhg_storage.stores.faults import NoBucket, code_of, is_absence, status_of
from hhg_storage.stores.parallel import map_requests

_SLOWEST_UPLOAD = 100_000  # Bytes a second.
_SERVED_AS = {"index.json": "application/json", "index.html": "text/html; charset=utf-8"}
_ALWAYS_ASK = "no-cache"


class Remote:
    """Any asynchronous fsspec driver, and `memory://`."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        # A cached listing never expires, and hides other clients' objects even from reads.
        self._fs, root = self._connect(url, **{**options, "use_listings_cache": False})
        self.root = root.rstrip("/")
        self._bucket, _, prefix = f"{self.root}/".partition("/")
        self._prefix = prefix

    def _connect(self, url: str, /, **options: Any) -> tuple[Any, str]:
        """The driver, and the URL's path in it."""
        return fsspec.core.url_to_fs(url, **options)

    def _full(self, path: str) -> str:
        return f"{self.root}/{path}"

    def read(self, path: str) -> bytes:
        return self._fs.cat_file(self._full(path))

    def write(self, path: str, data: bytes, exclusive: bool, durable: bool) -> bool:
        options = self._serving(_SERVED_AS[path]) if path in _SERVED_AS else {}
        options |= {"mode": "create"} if exclusive else {}
        try:
            if (
                self._fs.async_impl
            ):  # An upload to a frozen server never gets as far as waiting for an answer.
                seconds = retry.SILENCE_SECONDS + len(data) / _SLOWEST_UPLOAD
                sync(self._fs.loop, self._fs._pipe_file, self._full(path), data, timeout=seconds, **options)
            else:
                self._fs.pipe_file(self._full(path), data, **options)
        except Exception as error:
            if exclusive and (isinstance(error, FileExistsError) or status_of(error) == 412):
                return False
            raise
        return True

    def _serving(self, content_type: str) -> dict[str, Any]:
        """The driver's options for an object that is to be served as this, and never from a cache."""
        return {}

    def children(self, path: str) -> list[str]:
        names = self._fs.ls(self._full(path), detail=False)
        return [name.rstrip("/").rpartition("/")[2] for name in names]

    def stat(self, path: str) -> Entry:
        return entry_of(self._fs, self._full(path), path, self._fs.info(self._full(path)))

    def walk(self, path: str) -> list[Entry]:
        found = self._fs.find(self._full(path), detail=True)
        start = len(self.root.lstrip("/"))
        files = {name.lstrip("/")[start:].lstrip("/"): details for name, details in found.items()}
        return [
            entry_of(self._fs, self._full(name), name, details)
            for name, details in files.items()
            if details["type"] == "file"
        ]

    def delete(self, path: str) -> None:
        self._fs.rm_file(self._full(path))

    def delete_tree(self, path: str) -> None:
        def delete(entry: Entry) -> None:
            with contextlib.suppress(FileNotFoundError):
                self.delete(entry.path)

        # One by one, because a bulk delete reports success even when each deletion was refused.
        map_requests(delete, self.walk(path), is_thread_safe=self._fs.async_impl)


def _unless_silent() -> Any:
    from aiohttp import ClientTimeout

    return ClientTimeout(connect=retry.SILENCE_SECONDS, sock_read=retry.SILENCE_SECONDS)


class Web(Remote):
    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        session = {"trust_env": True, "timeout": _unless_silent(), **options.get("client_kwargs", {})}
        super().__init__(url, {**options, "client_kwargs": session})

    def read(self, path: str) -> bytes:
        if path not in _SERVED_AS:
            return super().read(path)
        headers = {"Cache-Control": _ALWAYS_ASK, **self._fs.kwargs.get("headers", {})}
        return self._fs.cat_file(self._full(path), headers=headers)


class _Bucket(Remote):
    def _listing(self, prefix: str, one_level: bool) -> Iterator[Entry]:
        """The objects whose keys begin so; with `one_level`, this folder's and its subfolders' names."""
        raise NotImplementedError

    def _below(self, path: str, one_level: bool) -> Iterator[Entry]:
        prefix = f"{self._prefix}{path}/"
        found = (entry._replace(path=entry.path[len(prefix) :]) for entry in self._listing(prefix, one_level))
        return (entry for entry in found if entry.path)

    def children(self, path: str) -> list[str]:
        return list({entry.path.rstrip("/") for entry in self._below(path, True)})

    def walk(self, path: str) -> list[Entry]:
        files = (entry for entry in self._below(path, False) if not entry.path.endswith("/"))
        return [entry._replace(path=f"{path}/{entry.path}") for entry in files]


class S3(_Bucket):
    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        config = {
            "connect_timeout": 5,
            "read_timeout": retry.SILENCE_SECONDS,
            "retries": {"total_max_attempts": 1},
        }
        config |= options.get("config_kwargs") or {}
        # With more concurrency, each read asks for the object's size first.
        super().__init__(url, {"max_concurrency": 1, **options, "config_kwargs": config})
        self._fs.retries = 1

    def _serving(self, content_type: str) -> dict[str, Any]:
        return {"ContentType": content_type, "CacheControl": _ALWAYS_ASK}

    def _listing(self, prefix: str, one_level: bool) -> Iterator[Entry]:
        options = {"Bucket": self._bucket, "Prefix": prefix, **({"Delimiter": "/"} if one_level else {})}
        while True:
            page = self._fs.call_s3("list_objects_v2", **options, **self._fs.req_kw)
            for item in page.get("Contents", ()):
                yield Entry(item["Key"], item["Size"], item["LastModified"].timestamp())
            yield from (Entry(item["Prefix"], 0, 0) for item in page.get("CommonPrefixes", ()))
            if not page.get("IsTruncated"):
                return
            options["ContinuationToken"] = page["NextContinuationToken"]


class Google(_Bucket):
    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        super().__init__(url, {"requests_timeout": _unless_silent(), **options})
        # Its six tries, over half a minute, are fixed by a decorator.
        if once := getattr(type(self._fs)._request, "__wrapped__", None):
            self._fs._request = types.MethodType(once, self._fs)

    def _connect(self, url: str, /, **options: Any) -> tuple[Any, str]:
        # gcsfs's default class asks a gRPC service for the bucket's kind before each request, and stalls
        # without it. The plain one lacks only zonal buckets, where gcsfs writes nothing exclusively.
        from gcsfs.core import GCSFileSystem

        return GCSFileSystem(**options), url.partition("://")[2]

    def _serving(self, content_type: str) -> dict[str, Any]:
        return {"content_type": content_type, "fixed_key_metadata": {"cache_control": _ALWAYS_ASK}}

    def write(self, path: str, data: bytes, exclusive: bool, durable: bool) -> bool:
        try:
            return super().write(path, data, exclusive, durable)
        except FileNotFoundError:
            raise NoBucket(self._bucket) from None

    def stat(self, path: str) -> Entry:
        item = self._fs.call("GET", "b/{}/o/{}", self._bucket, self._prefix + path, json_out=True)
        return self._entry(item)._replace(path=path)

    def _listing(self, prefix: str, one_level: bool) -> Iterator[Entry]:
        options = {"prefix": prefix, "delimiter": "/" if one_level else None, "json_out": True}
        while True:
            try:
                page = self._fs.call("GET", "b/{}/o", self._bucket, **options)
            except FileNotFoundError:
                raise NoBucket(self._bucket) from None
            yield from map(self._entry, page.get("items", ()))
            yield from (Entry(name, 0, 0) for name in page.get("prefixes", ()))
            if not page.get("nextPageToken"):
                return
            options["pageToken"] = page["nextPageToken"]

    @staticmethod
    def _entry(item: Mapping[str, Any]) -> Entry:
        return Entry(item["name"], int(item["size"]), datetime.fromisoformat(item["updated"]).timestamp())


class Azure(_Bucket):
    """adlfs logs in. Requests go to the SDK's client, since only that takes limits on tries and silence."""

    def _call(self, request: Callable[..., Awaitable[Any]], seconds: float | None = None) -> Any:
        async def run() -> Any:
            async with self._fs.service_client.get_container_client(self._bucket) as container:
                silence = dict.fromkeys(("connection_timeout", "read_timeout"), retry.SILENCE_SECONDS)
                return await request(container, retry_total=0, **silence)

        try:
            return sync(self._fs.loop, run, timeout=seconds)
        except Exception as error:
            if is_absence(error):
                raise FileNotFoundError(self._bucket) from None
            raise

    def read(self, path: str) -> bytes:
        async def download(container: Any, **limits: Any) -> bytes:
            return await (await container.download_blob(self._prefix + path, **limits)).readall()

        return self._call(download)

    def write(self, path: str, data: bytes, exclusive: bool, durable: bool) -> bool:
        from azure.storage.blob import ContentSettings

        served = ContentSettings(_SERVED_AS[path], cache_control=_ALWAYS_ASK) if path in _SERVED_AS else None

        def upload(container: Any, **limits: Any) -> Any:
            name = self._prefix + path
            return container.upload_blob(
                name, data, overwrite=not exclusive, content_settings=served, **limits
            )

        try:
            self._call(upload, retry.SILENCE_SECONDS + len(data) / _SLOWEST_UPLOAD)
        except Exception as error:
            if exclusive and code_of(error) in ("BlobAlreadyExists", "ConditionNotMet"):
                return False
            raise
        return True

    def stat(self, path: str) -> Entry:
        def describe(container: Any, **limits: Any) -> Any:
            return container.get_blob_client(self._prefix + path).get_blob_properties(**limits)

        blob = self._call(describe)
        return Entry(path, blob.size, blob.last_modified.timestamp())

    def delete(self, path: str) -> None:
        self._call(lambda container, **limits: container.delete_blob(self._prefix + path, **limits))

    def _listing(self, prefix: str, one_level: bool) -> Iterator[Entry]:
        async def collect(container: Any, **limits: Any) -> list[Any]:
            lister = container.walk_blobs if one_level else container.list_blobs
            return [blob async for blob in lister(prefix, include=["metadata"], **limits)]

        for blob in self._call(collect):
            # An account with a hierarchical namespace lists its folders as blobs.
            if not hasattr(blob, "size") or (blob.metadata or {}).get("hdi_isfolder"):
                yield Entry(f"{blob.name.rstrip('/')}/", 0, 0)
            else:
                yield Entry(blob.name, blob.size, blob.last_modified.timestamp())


BY_PROTOCOL: dict[str, type[Remote]] = {
    **dict.fromkeys(("s3", "s3a"), S3),
    **dict.fromkeys(("gs", "gcs"), Google),
    **dict.fromkeys(("az", "abfs", "abfss"), Azure),
    **dict.fromkeys(("http", "https"), Web),
}
