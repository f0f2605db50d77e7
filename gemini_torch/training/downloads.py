"""Fetch public files, and keep only those that have the expected checksum."""

import hashlib
import http.client
import urllib.request
from collections.abc import Mapping
from pathlib import Path

from gemini_torch.support import atomic_path, progress


def read_checksums(path: Path) -> dict[str, str]:
    """The SHA-256 of each file, from a list as ``sha256sum`` writes it."""
    return {name: digest for digest, name in map(str.split, path.read_text().splitlines())}


def download_files(url: str, folder: Path, checksums: Mapping[str, str]) -> None:
    """Fetch the files that ``folder`` lacks or holds only the start of."""
    for name, digest in progress(checksums.items(), "downloading"):
        path = folder / name
        present = path.read_bytes() if path.exists() else b""
        if _sha256(present) == digest:
            continue
        content = _fetch(f"{url}/{name}", digest)
        if not content.startswith(present):
            raise OSError(f"{path}: differs from the public file: delete it, or do not download")
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)


def _fetch(url: str, digest: str) -> bytes:
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            content = response.read()
    except (OSError, http.client.HTTPException) as error:
        raise OSError(f"could not download {url} ({error}): run again to carry on") from None
    if _sha256(content) != digest:
        raise OSError(
            f"{url}: the reply has the wrong checksum. It was cut short or changed, perhaps by a "
            "proxy or a login page: run again to carry on"
        )
    return content


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
