"""What import-linter cannot say about the source tree."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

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


def test_no_two_files_share_a_name():
    counts = Counter(path.name for path in FILES.values())
    assert [name for name, count in counts.items() if count > 1] == ["__init__.py"]


def test_every_file_says_what_it_holds():
    assert not [
        name for name, path in FILES.items() if not ast.get_docstring(ast.parse(path.read_text()))
    ]
