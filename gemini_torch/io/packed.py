"""The bytes of a file, within the size limit, whether it is plain, gzipped or in a zip archive."""

import errno
import gzip
import os
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gemini_torch.io.errors import MAX_FILE_BYTES, NetworkFileError

_MAX_MEMBERS = 1000


def plain_name(path: Path) -> Path:
    """The path without its ``.gz``."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def read_bytes(path: Path, count: int = -1) -> bytes:
    """All of a file or its first ``count`` bytes. Refuses what is empty, endless or too large."""
    size = path.stat().st_size
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    if not path.is_file():
        raise NetworkFileError(path, None, "is a pipe or a device: save it as a file first")
    _check_size(path, size)
    with path.open("rb", buffering=0) as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if is_gzip else path.open("rb") as stream:
            if is_gzip and count < 0:
                # Seeking unpacks without keeping anything, so a huge file never reaches memory.
                _check_size(path, stream.seek(MAX_FILE_BYTES + 1), " once unpacked")
                stream.seek(0)
            content = stream.read(count)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise NetworkFileError(path, None, f"is a damaged gzip file ({error})") from None
    if not content:
        raise NetworkFileError(path, None, "is empty")
    return content


@contextmanager
def unzipped(path: Path) -> Iterator[Path]:
    """A scratch copy of a zip archive. Errors and warnings name the archive in its place."""
    with tempfile.TemporaryDirectory() as folder:
        _extract(path, folder)
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                yield Path(folder)
        except NetworkFileError as error:
            where, cause = (
                str(text).replace(folder, str(path)) for text in (error.path, error.cause)
            )
            raise NetworkFileError(Path(where), error.line, cause) from None
        for each in caught or []:
            message = str(each.message).replace(folder, str(path))
            warnings.warn(message, each.category, stacklevel=2)


def _extract(path: Path, folder: str) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if "__MACOSX" not in each.filename]
            if len(members) > _MAX_MEMBERS:
                raise NetworkFileError(path, None, f"holds {len(members):,} files: unpack it")
            # zipfile stops at the size that a member declares, and keeps members inside the folder.
            _check_size(path, sum(member.file_size for member in members), " once unpacked")
            archive.extractall(folder, members)
    except (zipfile.BadZipFile, EOFError, OSError, RuntimeError, zlib.error) as error:
        raise NetworkFileError(path, None, f"cannot be unpacked as a zip file ({error})") from None


def _check_size(path: Path, size: int, state: str = "") -> None:
    if size > MAX_FILE_BYTES:
        cause = f"is above the limit of {MAX_FILE_BYTES >> 30} GiB{state}"
        raise NetworkFileError(path, None, cause)
