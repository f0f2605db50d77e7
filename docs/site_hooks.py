"""MkDocs hooks that add the README, the tutorials, the API reference and the linked files."""

import ast
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from site_tutorials import is_tutorial, run_tutorial

ROOT = Path(__file__).resolve().parents[1]
DOCS, README = ROOT / "docs", ROOT / "README.md"
LAYERS = (
    "transforms",
    "nn",
    "networks",
    "io",
    "analysis",
    "datasets",
    "reports",
    "viz",
    "training",
    "training.terms",
    "linking",
    "spectral",
)
PACKAGES = ("gemini_torch", *(f"gemini_torch.{layer}" for layer in LAYERS))
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+(?=[)#])")


class PlainDocstrings(griffe.Extension):
    """Show doctests as code and the comments of fields as text, and drop Sphinx's roles."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, agent: Any, **_: Any) -> None:
        if attr.parent and attr.parent.is_class and attr.lineno and not attr.docstring:
            line = agent.code.splitlines()[attr.lineno - 1]
            if field := re.fullmatch(r"    \w+: .*?  # (.*)", line):
                attr.docstring = griffe.Docstring(field[1], parent=attr)

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = re.sub(r":(func|meth|class|attr):(?=`)", "", obj.docstring.value)
            obj.docstring.value = re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    texts = {page: page.read_text("utf-8") for page in (README, *DOCS.glob("*.md"))}
    for script in filter(is_tutorial, (ROOT / "examples").iterdir()):
        texts[script], pictures = run_tutorial(script)
        for name, picture in pictures.items():
            files.append(File.generated(config, name, content=picture))
    shown: set[Path] = set()
    pages = {_address(page): _relinked(page, text, shown) for page, text in texts.items()}
    sources = {_address(path): _listing(path) for path in sorted(shown)}
    reference = {f"{package}.md": _reference(package) for package in PACKAGES}
    for address, text in (pages | sources | reference).items():
        if original := files.get_file_from_path(address):
            files.remove(original)
        files.append(File.generated(config, address, content=text))
    config.nav += [
        {"Every function": [{address.removesuffix(".md"): address} for address in reference]},
        {"Files": list(sources)},
    ]
    return files


def _address(path: Path) -> str:
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    if is_tutorial(path):
        return f"tutorial-{path.stem}.md"
    return f"file-{'-'.join(path.relative_to(ROOT).parts)}.md"


def _relinked(page: Path, text: str, shown: set[Path]) -> str:
    """Turn a page's links into addresses of the site, and add the files to list to ``shown``."""

    def address(link: re.Match[str]) -> str:
        target = (page.parent / link[0]).resolve()
        if not (target.exists() and target.is_relative_to(ROOT)):
            return link[0]  # MkDocs reports it
        if _address(target).startswith("file-"):
            shown.add(target)
        return _address(target)

    return LINK.sub(address, text)


def _listing(path: Path) -> str:
    inside = sorted(file for file in path.rglob("*") if file.suffix in (".py", ".yaml"))
    parts = [f"# {path.relative_to(ROOT).as_posix()}"]
    for file in inside if path.is_dir() else [path]:
        heading = f"## {file.relative_to(path).as_posix()}\n\n" if path.is_dir() else ""
        parts.append(f"{heading}````{file.suffix[1:]}\n{file.read_text('utf-8')}````")
    return "\n\n".join(parts)


def _reference(package: str) -> str:
    if not _is_package(package):
        return f"# {package}\n\n::: {package}\n    options: {{show_root_heading: false}}"
    # A name that several packages export is described once, under the first of them.
    earlier = [other for other in PACKAGES[: PACKAGES.index(package)] if _is_package(other)]
    described = {name for other in earlier for name in _exports(other)}
    names = [name for name in _exports(package) if name not in described]
    return "\n\n".join([f"# {package}", *(f"::: {package}.{name}" for name in names)])


def _is_package(name: str) -> bool:
    return ROOT.joinpath(*name.split(".")).is_dir()


def _exports(package: str) -> list[str]:
    """The package's ``__all__``, read without importing torch."""
    source = ROOT.joinpath(*package.split("."), "__init__.py").read_text("utf-8")
    return next(
        ast.literal_eval(line.value)
        for line in ast.parse(source).body
        if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == "__all__"
    )
