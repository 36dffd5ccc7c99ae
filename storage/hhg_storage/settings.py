"""What the environment may set."""

import getpass
import os
import re
import socket
from pathlib import Path

import platformdirs

from hhg_core.errors import InputError

_DEFAULT_CACHE_LIMIT = "2GB"
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}


def cache_folder() -> Path:
    return Path(os.environ.get("HHG_CACHE_DIR") or platformdirs.user_cache_dir("hhg-tables")).expanduser()


def local_repository() -> str:
    return str(cache_folder() / "tables")


def default_repository() -> str:
    return os.environ.get("HHG_REPOSITORY") or local_repository()


def user_name() -> str:
    """Who files a request."""
    if name := os.environ.get("HHG_USER"):
        return name
    try:
        login = getpass.getuser()
    except (ImportError, KeyError, OSError):  # A container's user may have no name.
        login = "unknown"
    return f"{login}@{socket.gethostname()}"


def is_offline() -> bool:
    return os.environ.get("HHG_OFFLINE", "").lower() not in ("", "0", "false", "no")


def cache_limit() -> int:
    text = os.environ.get("HHG_CACHE_LIMIT") or _DEFAULT_CACHE_LIMIT
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([kmgt]?)b?", text.strip().lower())
    if not match:
        raise InputError(f"HHG_CACHE_LIMIT is {text!r}; give a size such as 500MB or 2GB")
    return int(float(match[1]) * _UNITS[match[2]])
