"""Keeps credentials out of messages."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

_SECRET_NAME = re.compile(r"key|secret|token|pass|auth|credential|signature|connection_string|cookie", re.I)
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_LOGIN = re.compile(r"(?<=://)([^/@\s:]*):([^@\s]*)@|(?<=://)([^/@\s]+)@")
_QUERY = re.compile(r"(://[^\s?]*)\?([^\s'\"]*)")
_SHORTEST_SECRET = 4  # Masking anything shorter would only garble ordinary words.


def public_url(text: str) -> str:
    """`text` without the logins and query strings of the URLs in it."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))


def secrets_in(url: str, options: Mapping[str, Any]) -> list[str]:
    found = [os.environ.get(name, "") for name in _SECRET_VARIABLES]
    for text in (url, *_texts(options, wanted=True)):
        for _, password, token in _LOGIN.findall(text):
            found += [password, token, unquote(password), unquote(token)]
        found += [query for _, query in _QUERY.findall(text)]
    found += _texts(options, wanted=False)
    return sorted({secret for secret in found if len(secret) >= _SHORTEST_SECRET}, key=len, reverse=True)


def redact(text: str, secrets: list[str]) -> str:
    text = public_url(text)
    for secret in secrets:
        text = text.replace(secret, "***")
    return text


def _texts(value: Any, wanted: bool) -> Iterator[str]:
    """The strings in nested options that lie under a secret's name; with `wanted`, all of them."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _texts(inner, wanted or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _texts(inner, wanted)
    elif isinstance(value, str) and wanted:
        yield value
