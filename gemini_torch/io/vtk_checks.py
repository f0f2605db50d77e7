"""What to check before VTK sees a file: it trusts every count, and names no line."""

import re
from pathlib import Path
from typing import NoReturn

from gemini_torch.io.errors import MAX_ROWS, NetworkFileError, unpacked_limit
from gemini_torch.io.options import Options
from gemini_torch.io.text import read_text

_SUFFIXES = {b"PolyData": ".vtp", b"UnstructuredGrid": ".vtu"}
_XML_COUNT = re.compile(rb"""NumberOf(\w{1,20})\s*=\s*["']\s*\+?(\d+)""")
_TYPE = rb"(?:unsigned_|signed_)?(?:bit|char|short|int|long|float|double|string|variant|vtk\w+)"
# A line of a legacy file that announces values: a keyword or an array's name, and then counts.
_LEGACY_COUNT = re.compile(
    rb"(?im)^[ \t]*(?:(POINTS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS|CELLS|CELL_TYPES|POINT_DATA"
    rb"|CELL_DATA|INFORMATION|DATA)\s+(\d+)(?:[ \t]+(\d+))?"
    rb"|(?:FIELD|LOOKUP_TABLE|COLOR_SCALARS|TEXTURE_COORDINATES|SCALARS[ \t]+\S+)[ \t]+\S+[ \t]+(\d+)"
    rb"|\S+[ \t]+(\d+)[ \t]+(\d+)[ \t]+" + _TYPE + rb"\b)"
)
_NEXT_KEYWORD = re.compile(rb"(?im)^[ \t]*(?!nan|inf)[a-z]")


def checked_source(path: Path, options: Options) -> tuple[bytes, str]:
    """The bytes to hand to VTK, and the suffix that says how to read them."""
    with path.open("rb") as file:
        start = file.read(2048)
    is_xml = b"<VTKFile" in start
    source = path.read_bytes()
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
        raise NetworkFileError(path, None, "is neither PolyData nor an UnstructuredGrid")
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
    return _SUFFIXES[kind[1]]


def _check_legacy(path: Path, source: bytes, binary: bool) -> None:
    if not re.match(rb"(?i)\s*# vtk DataFile", source):
        raise NetworkFileError(path, 1, "does not start as a VTK file does")
    kind = re.search(rb"(?im)^[ \t]*DATASET\s+(POLYDATA|UNSTRUCTURED_GRID)", source[:2048])
    if not kind:
        raise NetworkFileError(path, None, "is neither POLYDATA nor an UNSTRUCTURED_GRID")
    rows = 1
    for found in _LEGACY_COUNT.finditer(source, kind.end()):
        keyword = (found[1] or b"").upper()
        count, size, width, components, tuples = map(_number, found.groups()[1:])
        rows = count if keyword.endswith(b"_DATA") else rows
        # Even a bit takes an eighth of a byte.
        if max(count, size, width * (rows if width > 256 else 1), components * tuples) > 8 * len(
            source
        ):
            _fail(
                path, source, found.start(), "declares more values than it holds: is it cut short?"
            )
        expected = {b"POINTS": 3 * count, b"LINES": size, b"CELLS": size, b"CELL_TYPES": count}
        if not binary and keyword in expected:
            _check_values(path, source, found, expected[keyword])


def _check_values(path: Path, source: bytes, found: re.Match[bytes], expected: int) -> None:
    following = _NEXT_KEYWORD.search(source, source.find(b"\n", found.end()))
    end = following.start() if following else len(source)
    if source[end : end + 20].upper().lstrip().startswith(b"OFFSETS"):
        return  # since version 5, the counts are those of two arrays that VTK checks
    held = len(source[found.end() : end].split()) - (found[1].upper() == b"POINTS")
    if held != expected:
        cause = f"{found[1].decode()} declares {expected} values, but {held} follow"
        _fail(path, source, found.start(), cause)
