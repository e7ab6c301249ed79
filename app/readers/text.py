"""The one place where a user's file becomes bytes or text."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from app.readers import limits

UNREADABLE = "\ufffd"  # stands for each byte of a legacy code page, which cannot be told apart

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class ReadError(ValueError):
    """A file that cannot be used. The message gives the cause and the cure, not the path."""


class NoShape(ReadError):
    """The file may be sound, but something else must tell its shape."""


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    if "\0" in str(path):
        raise ReadError("no file can have this name; check the path")
    try:
        if path.is_dir():
            raise ReadError("this is a folder; name a file in it")
        if path.exists() and not path.is_file():
            raise ReadError("this is a pipe or a device; save the data to an ordinary file")
        check_size(path.stat().st_size)
        content = path.read_bytes()
        return _gunzip(content) if content.startswith(b"\x1f\x8b") else content
    except FileNotFoundError:
        raise ReadError("there is no such file; check the path") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise ReadError("the gzip data are damaged or cut short; copy the file again") from None
    except OSError as error:
        raise ReadError(f"{error.strerror}; check the path and its permissions") from None


def check_size(size: int) -> None:
    """Refuse this many bytes if they are over the limit."""
    if size > limits.MAX_BYTES:
        raise ReadError(
            f"unpacked, it is over the limit of {limits.MAX_BYTES:,} bytes; "
            "save a smaller part, or one file per layer"
        )


def check_count(count: int) -> None:
    """Refuse this many values if they are over the limit."""
    if count > limits.MAX_VALUES:
        raise ReadError(
            f"it asks for {count:,} values, over the limit of {limits.MAX_VALUES:,}; "
            "correct its counts, or save a smaller part"
        )


def _gunzip(packed: bytes) -> bytes:
    content = io.BytesIO()
    with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
        while piece := stream.read(2**24):
            check_size(content.tell() + len(piece))
            content.write(piece)
    return content.getvalue()


def decode(content: bytes) -> str:
    """Text in UTF-8, UTF-16 or UTF-32 with any line ends, as text with plain newlines."""
    text = content.decode(_encoding(content), errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise ReadError("this is not a text file; export it as plain text")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:200]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    return "utf-8"
