"""Keeps compiled kernels on disk, so that no process can load code that was meant for another.

numba's own cache is an index that points to numbered files. Both are written without a lock, so two
processes can pair one signature with the code of another. Here each compiled variant is one file,
which is replaced atomically and says what it holds. A file that fails any check is a miss.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from gemini_torch.support import atomic_path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """numba's cache of one function, with files that are safe to share and to lose."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _VariantFiles(stem, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # whatever is wrong with the file, compiling again replaces it
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk, or a folder that became read-only
            super().save_overload(signature, compiled)


class _VariantFiles:
    """One file for each key, which is numba's record of the signature, the CPU and the bytecode."""

    def __init__(self, stem: Path, source_stamp: Any) -> None:
        self.stem, self.source_stamp = stem, source_stamp

    def load(self, key: Any) -> Any:
        path = self._path(key)
        content = path.read_bytes()
        checksum, record = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, record):
            return None
        source_stamp, saved_key, code = pickle.loads(record)
        return code if (source_stamp, saved_key) == (self.source_stamp, key) else None

    def save(self, key: Any, code: Any) -> None:
        path, record = self._path(key), dumps((self.source_stamp, key, code))
        with atomic_path(path) as scratch:
            scratch.write_bytes(_checksum(path, record) + record)

    def flush(self) -> None:
        for path in self.stem.parent.glob(f"{self.stem.name}.*.kernel"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        variant = repr((numba.__version__, llvmlite.__version__, key)).encode()
        return Path(f"{self.stem}.{hashlib.sha256(variant).hexdigest()[:16]}.kernel")


def _checksum(path: Path, record: bytes) -> bytes:
    """The checksum covers the name too, so that a file under another's name fails it."""
    return hashlib.sha256(path.name.encode() + record).digest()
