"""The GEMINI operator of Tian, Subramanya and Modes: batched, differentiable and exact."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from gemini_torch import moved, support  # noqa: F401 (support must watch for forks from now)

if TYPE_CHECKING:
    from gemini_torch.linking import (
        LinkingOperator,
        average_crossing_number,
        chain_linking_matrix,
        chain_links,
        crossing_sums,
        full_operator,
        gaussian_entanglement,
        linking_integral,
        linking_matrix,
        linking_number,
        segments,
        use_backend,
        writhe,
    )
    from gemini_torch.spectral import (
        ConvergenceWarning,
        global_unbalance,
        linking_centrality,
        signed_adjacency,
        signed_laplacian,
        unbalance_score,
        unbalance_weights,
    )

__version__ = "0.2.0"
__all__ = [
    "ConvergenceWarning",
    "LinkingOperator",
    "average_crossing_number",
    "chain_linking_matrix",
    "chain_links",
    "crossing_sums",
    "full_operator",
    "gaussian_entanglement",
    "global_unbalance",
    "linking_centrality",
    "linking_integral",
    "linking_matrix",
    "linking_number",
    "segments",
    "signed_adjacency",
    "signed_laplacian",
    "unbalance_score",
    "unbalance_weights",
    "use_backend",
    "writhe",
]


def __getattr__(name: str) -> Any:
    """Load torch on first use, so that the command's ``--help`` does not wait for it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for layer in ("linking", "spectral"):
        module = importlib.import_module(f"{__name__}.{layer}")
        globals().update({key: getattr(module, key) for key in module.__all__ if key in __all__})
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _LoadWithExport:
    """Registers our operators when ``torch.export.load`` is about to look them up."""

    @classmethod
    def find_spec(cls, name: str, *_: Any) -> None:
        if name == "torch._export.serde.serialize":
            sys.meta_path = [finder for finder in sys.meta_path if finder is not cls]
            importlib.import_module(f"{__name__}.spectral")


sys.meta_path.append(moved.MovedModules())
if "torch._export.serde.serialize" in sys.modules:
    importlib.import_module(f"{__name__}.spectral")
else:
    sys.meta_path = [_LoadWithExport, *sys.meta_path]
