"""Turn a script of examples/ into a page, with what each of its cells prints and draws.

The script's docstring is the title and the introduction. A line ``# %%`` starts a cell, whose
leading comment is Markdown. Gallery plug-ins read the same format, but need another theme.
"""

import ast
import io
import re
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

CELL = re.compile(r"(?ms)^# %%\n((?:#[^\n]*\n)*)(.*?)(?=^# %%|\Z)")


def is_tutorial(path: Path) -> bool:
    return path.suffix == ".py" and bool(CELL.search(path.read_text("utf-8")))


def run_tutorial(script: Path) -> tuple[str, dict[str, bytes]]:
    """Run the script in an empty folder, and give its Markdown and its pictures by name."""
    source = script.read_text("utf-8")
    parts = [f"# {ast.get_docstring(ast.parse(source))}"]
    parts.append(f"This page is the script `examples/{script.name}`, with its output.")
    pictures: dict[str, bytes] = {}
    names: dict[str, Any] = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, chdir(folder), patch.object(sys, "argv", [""]):
        for prose, code in CELL.findall(source):
            parts.append(re.sub(r"(?m)^# ?", "", prose))
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, script.name, "exec"), names)
            if code.strip():
                parts.append(f"```python\n{code.strip()}\n```")
            if printed.getvalue():
                parts.append(f"Output:\n\n```text\n{printed.getvalue()}```")
            for path in sorted(Path().rglob("*.png")):
                if (name := f"{script.stem}-{path.name}") not in pictures:
                    pictures[name] = path.read_bytes()
                    parts.append(f"![The plot that this code saves]({name})")
    return "\n\n".join(parts), pictures
