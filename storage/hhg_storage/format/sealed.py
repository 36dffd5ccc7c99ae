"""JSON documents that carry their format version and their own checksum."""

import hashlib
import json
from typing import Any

from hhg_storage.errors import DamagedTable, UnsupportedFormat

FORMAT_VERSION = 1


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def digest_of(content: Any) -> str:
    return sha256(json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False).encode())


def seal(content: dict[str, Any]) -> bytes:
    document = {"format_version": FORMAT_VERSION, **content}
    return json.dumps({**document, "sha256": digest_of(document)}, indent=1).encode()


def unseal(data: bytes, what: str, remedy: str) -> dict[str, Any]:
    try:
        document = json.loads(data)
        version = document["format_version"]
        intact = document.pop("sha256", None) == digest_of(document)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise DamagedTable(f"{what} is damaged: it is not the JSON that was written; {remedy}") from None
    if version != FORMAT_VERSION:
        raise UnsupportedFormat(
            f"{what} has format version {version!r}, and this hhg-tables reads version {FORMAT_VERSION}; "
            "upgrade hhg-tables"
        )
    if not intact:
        raise DamagedTable(f"{what} is damaged: it differs from its checksum; {remedy}")
    del document["format_version"]
    return document
