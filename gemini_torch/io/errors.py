"""The one error that readers raise, and the limits that they enforce."""

import os

MAX_FILE_BYTES = 8 * 2**30
MAX_ROWS = 50_000_000


class NetworkFileError(ValueError):
    """A network that cannot be read, with its ``path``, the ``line`` if any, and the ``cause``."""

    def __init__(self, path: str | os.PathLike[str], line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        where = f"{self.path}, line {self.line}" if self.line else f"{self.path}"
        return f"{where}: {self.cause}"


def quote(value: object) -> str:
    """A piece of the user's file, made fit for a one-line message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def unpacked_limit(file_bytes: int) -> int:
    """The most numbers that a compressed file of this size may declare."""
    return 2**22 + 100 * file_bytes
