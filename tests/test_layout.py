"""What import-linter cannot say about the source tree."""

import ast
import importlib
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from gemini_torch.moved import MOVED

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "gemini_torch").rglob("*.py")
    if "starter" not in path.parts
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in inner)


def test_no_import_runs_in_a_circle():
    graph = {name: set(imports(path)) & set(FILES) - {name} for name, path in FILES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_every_file_says_what_it_holds():
    assert not [
        name for name, path in FILES.items() if not ast.get_docstring(ast.parse(path.read_text()))
    ]


@pytest.mark.parametrize(
    ("path", "names"),
    [
        ("analysis.export", "FORMAT_VERSION analysis_summary edge_table sweep_table"),
        ("training.cache", "CACHE_FORMAT CachedDataset"),
        ("training.datamodule", "Level GraphDataModule"),
        ("training.geometry", "PAIR_FEATURES GeometryFeatures nearest_edges"),
        ("training.precision", "PreciseBuffers"),
        ("training.proteins", "BFactorDataset ProteinDataModule read_protein"),
        ("viz", "Fact Section write_page write_report write_survey_report write_sweep_report"),
        ("viz.page", "REPORT_FORMAT_VERSION Section"),
    ],
)
def test_the_import_paths_of_earlier_releases_work(path, names):
    module = importlib.import_module(f"gemini_torch.{path}")
    assert [name for name in names.split() if not hasattr(module, name)] == []
    assert not hasattr(module, "absent")


def test_every_moved_module_is_gone_and_has_a_home():
    assert not {f"gemini_torch.{name}" for name in MOVED} & set(FILES)
    assert {f"gemini_torch.{home}" for homes in MOVED.values() for home in homes.split()} <= set(
        FILES
    )


def test_models_and_data_sets_load_no_lightning():
    script = "import sys, models, gemini_torch.datasets; sys.exit('lightning' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
