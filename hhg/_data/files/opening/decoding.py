"""From bytes to UTF-8. What the file marks is obeyed; a guess is announced."""

import codecs
import io
import re
import unicodedata

from hhg._data.files.opening.room import insist_on_room
from hhg_core.errors import InputError, warn

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LIKELY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5"]
_SAMPLE = 4096
_CHARACTERS_AT_ONCE = 10**6
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1e]")


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    encoding = encoding or _marked(content)
    if encoding is None:
        _refuse_binary(content[:_SAMPLE].decode("latin-1"))
        try:
            text = content if content.isascii() else _transcoded(content, "utf-8")
        except UnicodeDecodeError as error:
            text = _legacy(content, error.start)
    else:
        try:
            text = _transcoded(content, encoding)
        except LookupError:
            raise InputError(f"unknown --encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
        except UnicodeError as error:
            before = content[: getattr(error, "start", 0)].decode(encoding, "replace")
            raise InputError(
                f"row {_row_after(before)} is not {encoding} text; name the right --encoding, "
                "or save the file again as UTF-8"
            ) from None
        _refuse_binary(text[:_SAMPLE].decode("utf-8", "ignore"))
    return text.rstrip(b"\x1a")  # DOS ended a file with Ctrl-Z.


def _transcoded(content: bytes, encoding: str) -> bytes:
    """A part at a time, since Python's text takes up to four bytes a character."""
    insist_on_room(len(content), "decoding it")
    lines, text = io.TextIOWrapper(io.BytesIO(content), encoding, newline=""), io.BytesIO()
    try:
        while part := lines.readlines(_CHARACTERS_AT_ONCE):
            text.write(_tidy("".join(part)))
    except UnicodeError:
        return _tidy(content.decode(encoding))  # Whose error says where in the file.
    return text.getvalue()


def _tidy(text: str) -> bytes:
    # Joined files carry marks in the middle, and macOS splits accents off.
    return unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode("utf-8", "replace")


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(sample: str) -> None:
    if len(_CONTROL.findall(sample)) > max(3, len(sample) / 20):
        raise InputError("this is not text, xlsx or Parquet; save it as one of them, or name its --encoding")


def _row_after(text: str) -> int:
    return len(re.findall("\r\n|\r|\n", text)) + 1


def _legacy(content: bytes, first_bad: int) -> bytes:
    row = _row_after(content[:first_bad].decode("utf-8"))
    words = set(re.findall(rb'[^\r\n\t,;"]*[\x80-\xff][^\r\n\t,;"]*', _foreign_lines(content)))
    # One label in two encodings would become two groups.
    if any(_is_utf8(word) for word in words):
        raise InputError(
            f"row {row} is not UTF-8 (byte 0x{content[first_bad]:02x}), though other text in the file is; "
            "retype that row, or name the --encoding"
        )
    for encoding in _guesses(b"\n".join(sorted(words))):
        try:
            text = _transcoded(content, encoding)
        except UnicodeDecodeError:
            continue
        example = min(words).decode(encoding, "replace")[:40]
        warn(
            f"the file is not UTF-8 (row {row}), so it was read as {encoding}; "
            f"if {example!r} looks wrong, name its --encoding"
        )
        return text
    raise InputError(f"row {row} is not UTF-8; name the file's --encoding, or save it again as UTF-8")


def _foreign_lines(content: bytes) -> bytes:
    return b"\n".join(line for line in io.BytesIO(content) if not line.isascii())


def _is_utf8(word: bytes) -> bool:
    return word.decode("utf-8", "ignore").encode() == word


def _guesses(words: bytes) -> list[str]:
    """Western text has its accents one or two at a time; detectors are poor on so few of them."""
    runs = re.findall(rb"[\x80-\xff]+", words)
    if sum(map(len, runs)) <= 1.5 * len(runs):
        return ["cp1252", "mac_roman"]
    from charset_normalizer import from_bytes

    return [match.encoding for match in from_bytes(words, cp_isolation=_LIKELY)]
