"""What a caller may say about a file, where the file does not say it itself."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from gemini_torch.io.columns import ALIASES


@dataclass(frozen=True)
class Options:
    """The keyword arguments of :func:`read_network`, checked once."""

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    scale: Sequence[float] | None = None
    model: int | None = None
    need_radii: bool = False
    topology: str | os.PathLike[str] | None = None
    select: str | None = None
    join_gaps: bool = False
    warn_of_models: bool = False

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in ALIASES:
                raise ValueError(f"columns: no role {role!r}; the roles are {', '.join(ALIASES)}")
        if self.columns.get("radius") and self.columns.get("diameter"):
            raise ValueError("columns: name a radius or a diameter, not both")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {self.decimal!r}")
        if self.scale is not None and not _is_scale(self.scale):
            raise ValueError(f"scale must be three finite numbers other than 0, got {self.scale}")
        if self.encoding is not None:
            try:
                "x".encode(self.encoding)
            except LookupError:
                raise ValueError(f"encoding: {self.encoding!r} is not a text encoding") from None

    def with_columns(self, columns: Mapping[str, str]) -> "Options":
        """The same options with other names for the roles."""
        return replace(self, columns=columns)

    @property
    def size_columns(self) -> dict[str, str]:
        """The overrides that still apply in a format whose other columns are fixed."""
        return {role: name for role, name in self.columns.items() if role in ("radius", "diameter")}


def _is_scale(factors: Sequence[float]) -> bool:
    try:
        return len(factors) == 3 and all(math.isfinite(each) and each for each in factors)
    except TypeError:
        return False
