"""What to check before VTK sees a file: it trusts every count, and names no line."""

import base64
import re
import struct
from pathlib import Path
from typing import NoReturn

import numpy as np

from gemini_torch.io.errors import MAX_ROWS, NetworkFileError, unpacked_limit
from gemini_torch.io.options import Options
from gemini_torch.io.packed import read_bytes
from gemini_torch.io.tables.text import read_text

_SUFFIXES = {b"PolyData": ".vtp", b"UnstructuredGrid": ".vtu"}
_ADVICE = "skeletonize an image first, or save the lines alone as .vtp from ParaView"
_XML_COUNT = re.compile(rb"""NumberOf(\w{1,20})\s*=\s*["']\s*\+?(\d+)""")
_BASE64 = rb"(?:[A-Za-z0-9+/]{4}){4,6}"
_INLINE_HEAD = re.compile(rb"""format\s*=\s*["']binary[^<>]{0,999}>\s*(""" + _BASE64 + rb")")
_TYPE = rb"(?:unsigned_|signed_)?(?:bit|char|short|int|long|float|double|string|variant|vtk\w+)"
# A line of a legacy file that announces values: a keyword or an array's name, and then counts.
_LEGACY_COUNT = re.compile(
    rb"(?im)^[ \t]*(?:(POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|CELLS|CELL_TYPES|POINT_DATA"
    rb"|CELL_DATA|INFORMATION|DATA)\s+(\d+)(?:[ \t]+(\d+))?"
    rb"|(?:FIELD|LOOKUP_TABLE|COLOR_SCALARS|TEXTURE_COORDINATES|SCALARS[ \t]+\S+)"
    rb"[ \t]+\S+[ \t]+(\d+)"
    rb"|\S+[ \t]+(\d+)[ \t]+(\d+)[ \t]+" + _TYPE + rb"\b)"
)
_CELL_KEYWORDS = (b"VERTICES", b"LINES", b"POLYGONS", b"TRIANGLE_STRIPS", b"CELLS")
_OFFSETS = re.compile(rb"(?i)\s*OFFSETS")
_NEXT_KEYWORD = re.compile(rb"(?im)^[ \t]*(?!nan|inf)[a-z]")


def checked_source(path: Path, options: Options) -> tuple[bytes, str]:
    """The bytes to hand to VTK, and the suffix that says how to read them."""
    source = read_bytes(path)
    start = source[:2048]
    is_xml = b"<VTKFile" in start
    binary = re.search(rb"""encoding=["']raw""", source) if is_xml else b"\nBINARY" in start.upper()
    if not binary:
        source = b"\n".join(read_text(path, options.encoding).utf8.splitlines()) + b"\n"
    if b"<VTKFile" in source[:2048]:
        suffix = _check_xml(path, source)
        # Text is UTF-8 by now, whatever the declaration says.
        return re.sub(rb"\A\s*<\?xml[^>]*>", b"", source), suffix
    _check_legacy(path, source, bool(binary))
    return source.lstrip(), ".vtk"


def _fail(path: Path, source: bytes, offset: int, cause: str) -> NoReturn:
    raise NetworkFileError(path, source.count(b"\n", 0, offset) + 1, cause)


def _number(digits: bytes | None) -> int:
    return int((digits or b"1").lstrip(b"0")[:30] or b"0")


def _check_xml(path: Path, source: bytes) -> str:
    markup = source.partition(b"<AppendedData")[0]
    if found := re.search(rb"<!(DOCTYPE|ENTITY)|NumberOf\w{1,20}\s*=\s*.[^\"'<]{0,99}&", markup):
        _fail(path, source, found.start(), "declares or uses an XML entity, which is not read")
    kind = re.search(rb"""<VTKFile[^>]{0,999}?\stype\s*=\s*["'](\w+)""", markup)
    if not kind or kind[1] not in _SUFFIXES:
        raise NetworkFileError(
            path, None, f"is neither PolyData nor an UnstructuredGrid: {_ADVICE}"
        )
    if b"</VTKFile>" not in source[-2048:]:
        _fail(path, source, len(source) - 1, "is cut short: it ends before </VTKFile>")
    rows, width = 0, markup.count(b"<DataArray")
    for count in _XML_COUNT.finditer(markup):
        if count[1] == b"Components":
            width += _number(count[2])
        else:
            rows += _number(count[2])
        if rows > 2 * MAX_ROWS or max(rows, 1) * width > 4 * unpacked_limit(len(source)):
            _fail(path, source, count.start(), "declares far more values than it can hold")
    _check_ascii_arrays(path, source, markup)
    if b"compressor" in markup:
        _check_blocks(path, source, markup)
    return _SUFFIXES[kind[1]]


def _check_ascii_arrays(path: Path, source: bytes, markup: bytes) -> None:
    """VTK reads as many points and cells as a piece declares, and drops the rest unseen."""
    declared: dict[bytes, int] = {}
    section = b""
    for tag in re.finditer(rb"<(\w++)([^<>]*)>([^<]*)", markup):
        name, attributes, text = tag.groups()
        if name == b"Piece":
            declared = {kind: _number(count) for kind, count in _XML_COUNT.findall(attributes)}
        elif name != b"DataArray":
            section = name if name not in (b"InformationKey", b"Value") else section
        elif re.search(rb"""format\s*=\s*["']ascii""", attributes):
            is_offsets = section in (b"Lines", b"Cells") and b"offsets" in attributes
            expected = declared.get(section, 0) * (3 if section == b"Points" else 1)
            if (is_offsets or section == b"Points") and (held := len(text.split())) != expected:
                cause = f"holds {held} values where NumberOf{section.decode()} declares {expected}"
                _fail(path, source, tag.start(), cause)


def _check_blocks(path: Path, source: bytes, markup: bytes) -> None:
    """Each compressed array starts with a count of its blocks and their size when unpacked."""
    order = ">" if re.search(rb"""byte_order\s*=\s*["']BigEndian""", markup) else "<"
    is_wide = re.search(rb"""header_type\s*=\s*.UInt64""", markup)
    words = struct.Struct(order + ("2Q" if is_wide else "2I"))
    appended = source.find(b"_", len(markup)) + 1
    is_raw = b"raw" in source[len(markup) : appended]
    heads = [(m.start(), base64.b64decode(m[1])) for m in _INLINE_HEAD.finditer(markup)]
    for offset in re.finditer(rb"""\soffset\s*=\s*["']\s*(\d+)""", markup):
        start = appended + _number(offset[1])
        head = source[start : start + 24]
        if not is_raw:
            head = base64.b64decode(text[0]) if (text := re.match(_BASE64, head)) else b""
        heads.append((offset.start(), head))
    for position, head in heads:
        blocks, size = words.unpack_from(head.ljust(words.size, b"\0"))
        if blocks > len(source) or size > 8 * unpacked_limit(len(source)):
            _fail(path, source, position, "declares far more compressed data than it holds")


def _check_legacy(path: Path, source: bytes, binary: bool) -> None:
    version = re.match(rb"\s*# vtk DataFile Version (\d)\.\d", source)
    if not version:
        raise NetworkFileError(path, 1, "does not start as a VTK file does")
    kind = re.search(rb"(?im)^[ \t]*DATASET\s+(POLYDATA|UNSTRUCTURED_GRID)", source[:2048])
    if not kind:
        raise NetworkFileError(
            path, None, f"is neither POLYDATA nor an UNSTRUCTURED_GRID: {_ADVICE}"
        )
    rows = 1
    for found in _LEGACY_COUNT.finditer(source, kind.end()):
        keyword = (found[1] or b"").upper()
        count, size, width, components, tuples = map(_number, found.groups()[1:])
        rows = count if keyword.endswith(b"_DATA") else rows
        declared = max(count, size, width * (rows if width > 256 else 1), components * tuples)
        if declared > 8 * len(source):  # even a bit takes an eighth of a byte
            _fail(path, source, found.start(), "declares more values than the file can hold")
        if keyword in _CELL_KEYWORDS:
            if int(version[1]) < 5:
                _check_cells(path, source, found, binary)
            elif count and not _OFFSETS.match(source, found.end()):
                _fail(path, source, found.start(), "is cut short, or lacks version 5's OFFSETS")
        elif keyword == b"POINTS" and not binary:
            _ascii_values(path, source, found, 3 * count)


def _ascii_values(path: Path, source: bytes, found: re.Match[bytes], expected: int) -> list[bytes]:
    following = _NEXT_KEYWORD.search(source, source.find(b"\n", found.end()))
    values = source[found.end() : following.start() if following else len(source)].split()
    values = values[found[1].upper() == b"POINTS" :]  # after the name of their type
    if len(values) != expected:
        cause = f"{found[1].decode()} declares {expected} values, but {len(values)} follow"
        _fail(path, source, found.start(), cause)
    return values


def _check_cells(path: Path, source: bytes, found: re.Match[bytes], binary: bool) -> None:
    """Before version 5, each cell is its number of points and then the points."""
    declared, size = _number(found[2]), _number(found[3])
    if binary:
        start = source.find(b"\n", found.end()) + 1
        values = np.frombuffer(source, ">u4", min(size, (len(source) - start) // 4), start).tolist()
    else:
        words = _ascii_values(path, source, found, size)
        values = [_number(word) if word.isdigit() else size for word in words]
    cells = position = 0
    while position < len(values):
        cells, position = cells + 1, position + values[position] + 1
    if (cells, position) != (declared, size):
        cause = f"{found[1].decode()} declares {declared} cells, which its values do not add up to"
        _fail(path, source, found.start(), cause)
