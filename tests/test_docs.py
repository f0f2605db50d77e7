"""The manual's code runs, and its links lead somewhere."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "transforms",
    "nn",
    "networks",
    "io",
    "analysis",
    "datasets",
    "viz",
    "reports",
    "training",
    "linking",
    "spectral",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for snippet in snippets(page):
        exec(compile(snippet, page.name, "exec"), namespace)
    if page.name == "README.md":
        assert namespace["data"].edge_attr.shape == (2000, 5)
        assert namespace["hidden"].shape[1] == 32
        assert namespace["pos"].grad.abs().sum() > 0


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("examples/*.py")], ids=lambda page: page.name)
def test_links_and_configs_exist(page):
    text = page.read_text()
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    targets = [page.parent / link for link in links]
    targets += [ROOT / name for name in re.findall(r"configs/[a-z_]+\.yaml", text)]
    assert [target for target in targets if not target.exists()] == []


@pytest.mark.parametrize("layer", ["", *LAYERS])
def test_every_public_function_describes_its_arguments(layer):
    package, lacking = importlib.import_module(f"gemini_torch.{layer}".rstrip(".")), []
    for function in filter(inspect.isfunction, (getattr(package, n) for n in package.__all__)):
        entries = re.findall(
            r"(?m)^    ([\w, *]+):", inspect.getdoc(function).partition("Args:")[2]
        )
        described = set(re.findall(r"\w+", " ".join(entries)))
        names = inspect.signature(function).parameters
        lacking += [f"{function.__name__}({name})" for name in names if name not in described]
    assert lacking == []
