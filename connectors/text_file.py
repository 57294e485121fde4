"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
from pathlib import Path

from twin.errors import InputError

LARGEST_DOCUMENT_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of plain letters, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if min(even, odd) > len(head) / 5:
        return "utf-32-le" if head[0] else "utf-32-be"
    if max(even, odd) > len(head) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def unreadable(path: Path, error: OSError) -> InputError:
    """The operating system's reason for not reading `path`."""
    return InputError((error.strerror or str(error)).lower(), file=path)


def read_text(path: Path, otherwise: str | None = None) -> str:
    """A small file's Unicode text with plain line ends; failing that, in encoding `otherwise`."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > LARGEST_DOCUMENT_BYTES:
        raise InputError(f"is larger than {LARGEST_DOCUMENT_BYTES >> 20} MB", file=path)
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if otherwise is None:
            before = error.object[: error.start].decode(encoding, "replace")
            raise InputError(
                f"the byte 0x{error.object[error.start]:02X} is not {encoding.upper()} text, and "
                "the file does not say which code page it uses; save it as UTF-8",
                file=path,
                place=f"line {len((before + '.').splitlines())}",
            ) from None
        text = data.decode(otherwise, "replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
