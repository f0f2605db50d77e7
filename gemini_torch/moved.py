"""Keeps the import paths of earlier releases working, after their modules have moved."""

import importlib
from collections.abc import Callable, Collection
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each module that is gone, and those that hold its names now.
MOVED = {
    "analysis.corners": "analysis.thresholds",
    "analysis.edge_table": "reports.edge_table",
    "analysis.explain": "reports.wording",
    "analysis.export": "reports.summaries",
    "analysis.orientation.negative": "analysis.orientation.optimal",
    "training.cache": "datasets.cache",
    "training.chain_geometry": "transforms.chain_geometry",
    "training.downloads": "datasets.proteins",
    "training.geometry": "transforms.geometry",
    "training.knotted_proteins": "datasets.knotted_proteins training.knot_modules",
    "training.knotted_rings": "training.knot_modules",
    "training.labelled_curves": "datasets.curves",
    "training.labels": "datasets.labels",
    "training.networks": "datasets.networks",
    "training.precision": "nn.precision",
    "training.proteins": "datasets.proteins training.study_modules",
    "training.tangles": "datasets.tangles training.study_modules",
    "training.text_columns": "datasets.text_columns",
    "training.vessels": "training.study_modules",
    "viz.page": "reports.page",
    "viz.report": "reports.analysis_page reports.page",
    "viz.survey_report": "reports.survey_page",
    "viz.sweep_report": "reports.sweep_page",
}


def forward(module: str, homes: str, only: Collection[str] | None = None) -> Callable[[str], Any]:
    """Make a ``__getattr__`` for ``module``, which imports the ``homes`` until one has the name."""

    def find(name: str) -> Any:
        if not name.startswith("__") if only is None else name in only:
            for home in homes.split():
                if hasattr(found := importlib.import_module(f"gemini_torch.{home}"), name):
                    return getattr(found, name)
        elif f"{module}.{name}".removeprefix("gemini_torch.") in MOVED:
            return importlib.import_module(f"{module}.{name}")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class MovedModules:
    """An entry for ``sys.meta_path``, which makes a stand-in for each module that is gone."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, inner = name.partition(".")
        loader: Any = self
        return ModuleSpec(name, loader) if package == "gemini_torch" and inner in MOVED else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = forward(spec.name, MOVED[spec.name.partition(".")[2]])
        return module

    def exec_module(self, module: ModuleType) -> None:
        """A stand-in has no code to run."""
