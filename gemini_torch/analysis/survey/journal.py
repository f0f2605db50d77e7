"""The file of finished zones, from which a survey resumes.

The first line is a JSON header. Each further line is a checksum, a space and the JSON of one zone.
Lines are only ever appended, and the checksum covers the header too. So a line that was cut short,
damaged or written by another survey is passed over, and its zone is computed again.
"""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from gemini_torch.analysis.survey.scoring import Outcomes
from gemini_torch.support import atomic_path

FORMAT = "gemini-linking survey zones"
VERSION = 1
LATER_DEFAULTS = {"softening": 0.0}  # settings that the first files of this version did not name
_ADVICE = "choose another output, or discard the saved zones with --restart"


class Journal:
    """Opens or starts the file at ``path`` for the survey that ``identity`` describes."""

    def __init__(
        self, path: str | os.PathLike[str], identity: dict[str, Any], restart: bool = False
    ) -> None:
        self.path = Path(path).expanduser()
        header = json.dumps({"format": FORMAT, "version": VERSION, **identity}).encode()
        lines = self.path.read_bytes().splitlines() if self.path.exists() else []
        if lines:
            saved = self._parse_header(lines[0])
            if not restart:
                self._require_same(saved, json.loads(header))
        if restart or not lines:
            lines = [header]
            with atomic_path(self.path) as scratch:
                scratch.write_bytes(header)
        self._header_checksum = zlib.crc32(lines[0])
        texts = (line[9:] for line in lines[1:] if line == self._signed(line[9:]))
        self.finished: Outcomes = {
            record["zone"]: record["scores"] for record in map(json.loads, texts)
        }

    def add(self, outcomes: Outcomes) -> None:
        """Save the zones that succeeded. The others are tried again by the next run."""
        lines = [
            self._signed(json.dumps({"zone": zone, "scores": scores}).encode())
            for zone, scores in outcomes.items()
            if not isinstance(scores, str)
        ]
        with self.path.open("ab") as file:
            # The line break comes first, which closes any line that a kill left open.
            file.write(b"".join(b"\n" + line for line in lines))

    def _signed(self, text: bytes) -> bytes:
        return b"%08x %s" % (zlib.crc32(text, self._header_checksum), text)

    def _parse_header(self, line: bytes) -> dict[str, Any]:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ValueError(f"{self.path}: is not a survey's file of saved zones; move it away")
        return header

    def _require_same(self, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
        if saved.get("version") != VERSION:
            raise ValueError(
                f"{self.path}: has format version {saved.get('version')}, but this release reads "
                f"up to {VERSION}: upgrade gemini-linking, {_ADVICE}"
            )
        saved = LATER_DEFAULTS | saved
        for key, value in wanted.items():
            if saved.get(key) == value:
                continue
            if key.endswith("_sha256"):
                raise ValueError(f"{self.path}: holds the zones of another input: {_ADVICE}")
            raise ValueError(
                f"{self.path}: was saved with {key} {saved.get(key)}, not {value}: "
                f"use the same settings, {_ADVICE}"
            )
