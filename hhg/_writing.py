"""Output files that appear whole or not at all, and the hidden files beside them.

A process holds a lock on each of its hidden files, so those of a killed one can be told.
"""

import contextlib
import os
import re
import secrets
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from hhg_core.errors import InputError

_PARTIAL = re.compile(r"(\..*)?\.hhg-[0-9a-f]{16}\.partial", re.DOTALL)
_ABANDONED_SECONDS = 24 * 3600
_NO_LINK = getattr(os, "O_NOFOLLOW", 0)


def output_path(path: Any, sources: Iterable[str | None] = ()) -> Path:
    """The file to write, checked before the work starts. `sources` are the files that are being read."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"output must be a file's path, not {type(path).__name__}")
    file = Path(os.path.realpath(os.path.expanduser(path)))
    if not file.parent.is_dir():
        raise InputError(f"the folder of the output {path} does not exist; make it first")
    check_replaceable(file, f"the output {path}", sources)
    return file


def check_replaceable(path: Path, title: str, sources: Iterable[str | None]) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{title} exists and is not a plain file; choose another name")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{title} may not be written; choose another place")
    if any(source is not None and _is_same_file(source, path) for source in sources):
        raise InputError(f"{title} is the input, which would be lost; choose another name")


def _is_same_file(source: str, path: Path) -> bool:
    try:
        return os.path.samestat(
            os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source), path.stat()
        )
    except (AttributeError, OSError, ValueError):  # One of them is no file.
        return False


def _lock(descriptor: int) -> bool:
    """False where there are no locks. Raises BlockingIOError if somebody else holds this one."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):
        return False
    return True


@contextlib.contextmanager
def kept_until_done(path: Path) -> Iterator[IO[bytes]]:
    """A file that this process alone uses, and that goes only if the block ends without an error."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | _NO_LINK, 0o600)
    with open(descriptor, "r+b") as file:
        try:
            _lock(descriptor)  # Without locks, the checksums still keep two screens' records apart.
        except BlockingIOError:
            raise InputError(
                f"another screen is using {path}; wait for it, or choose another output"
            ) from None
        yield file
    path.unlink(missing_ok=True)


def _hidden_name(output: Path) -> str:
    """Short enough to leave room for an ending."""
    return "." + os.fsencode(output.name)[:200].decode(errors="ignore")


def resume_path(output: Path, stage: str) -> Path:
    return output.with_name(f"{_hidden_name(output)}.{stage}.hhg-resume")


@contextlib.contextmanager
def written_whole(output: Path) -> Iterator[IO[bytes]]:
    """A file that becomes `output` if the block ends without an error. Killed runs' files are cleared."""
    _clear_partial_files(output)  # First, since the space may be needed.
    partial = output.with_name(f"{_hidden_name(output)}.hhg-{secrets.token_hex(8)}.partial")
    with contextlib.ExitStack() as stack:
        stack.callback(partial.unlink, missing_ok=True)
        with open(partial, "xb") as stream:
            if _lock(stream.fileno()):
                stack.callback(os.close, os.dup(stream.fileno()))  # Holds the lock until the renaming.
            stream.truncate(1)  # Shows that the lock was taken, even if nothing more gets written.
            if output.exists():
                partial.chmod(output.stat().st_mode & 0o777)
            yield stream
            stream.truncate()
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, output)
    _clear_resume_files(output)


def _neighbours(output: Path, pattern: re.Pattern[str]) -> list[Path]:
    try:
        return [output.with_name(name) for name in os.listdir(output.parent) if pattern.fullmatch(name)]
    except OSError:  # A folder may be writable but not readable.
        return []


def _clear_partial_files(output: Path) -> None:
    for path in _neighbours(output, _PARTIAL):
        # Some file systems lock only within one machine, and another may be writing the next output.
        is_ours = path.name.rpartition(".hhg-")[0] == _hidden_name(output)
        _remove_if_abandoned(path, trust_lock=is_ours)


def _clear_resume_files(output: Path) -> None:
    """Those of stages that the finished screen did not need. Other outputs may still be resumed."""
    for path in _neighbours(output, re.compile(rf"{re.escape(_hidden_name(output))}\.\w+\.hhg-resume")):
        _remove_if_abandoned(path, trust_lock=True)


def _remove_if_abandoned(path: Path, *, trust_lock: bool) -> None:
    """A locked file always stays. Any other must have been idle for a day, unless a free lock is proof."""
    with contextlib.suppress(OSError):
        status = path.lstat()
        is_old = time.time() - status.st_mtime > _ABANDONED_SECONDS
        # An empty file may be so new that its writer has yet to lock it.
        if not (is_old or (trust_lock and status.st_size)):
            return
        with open(os.open(path, os.O_RDWR | _NO_LINK), "r+b") as file:
            if _lock(file.fileno()):
                path.unlink()
                return
        if is_old:  # Without locks, age is all there is to go by.
            path.unlink()
