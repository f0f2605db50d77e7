"""Bytes on disk to text, whatever the encoding and the line endings."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from gemini_torch.io.errors import NetworkFileError
from gemini_torch.io.packed import read_bytes

# UTF-32 comes first because its little-endian mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
HEAD_BYTES = 2**17


class Text(NamedTuple):
    """A file as UTF-8. ``guessed`` says that it was in a code page that nothing named."""

    utf8: bytes
    guessed: bool = False

    def lines(self) -> list[tuple[int, str]]:
        """Every line that is not blank, with its number."""
        numbered = enumerate((line.decode() for line in self.utf8.splitlines()), 1)
        return [(number, line) for number, line in numbered if line.strip().strip(',;" \t')]


def read_text(path: Path, encoding: str | None, head: bool = False, drop_nul: bool = False) -> Text:
    """Read a text file, or with ``head`` only enough of it to tell what it is."""
    raw = read_bytes(path, HEAD_BYTES if head else -1)
    encoding = _marked_encoding(raw) or encoding
    guessed = False
    if encoding or not raw.isascii():
        encoding = encoding or _declared_encoding(raw)
        try:
            # A head may stop in the middle of a character.
            text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(raw, final=not head)
        except UnicodeError as error:
            if encoding:
                line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
                cause = f"is not valid {encoding}: it is cut short or in another encoding"
                raise NetworkFileError(path, line, cause) from None
            text, guessed = _decode_legacy(raw), True
        raw = text.lstrip("\ufeff").encode(errors="replace")
    if drop_nul:
        raw = raw.replace(b"\0", b"")
    elif b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        cause = "holds binary data where text is expected (docs/formats.md lists the formats)"
        raise NetworkFileError(path, line, cause)
    return Text(raw.removesuffix(b"\x1a"), guessed)  # DOS ends a file with Ctrl-Z


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = raw[0:400:2], raw[1:400:2]
    for zeros, letters, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 > 10 * letters.count(0):
            return encoding
    return None


def _declared_encoding(raw: bytes) -> str | None:
    match = _XML_ENCODING.match(raw)
    # A declared UTF is tried anyway, and editors leave the declaration when they re-encode.
    if not match or match[1].lower().startswith(b"utf"):
        return None
    try:
        "x".encode(match[1].decode())
    except (LookupError, UnicodeError):
        return None
    return match[1].decode()


def _decode_legacy(raw: bytes) -> str:
    """Numbers are the same in every code page, and either of these keeps distinct ids distinct."""
    try:
        return raw.decode("cp1252")
    except UnicodeDecodeError:
        return raw.decode("latin-1")
