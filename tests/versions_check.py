"""`make versions-check`: run the core tests with the oldest and the newest dependencies.

The oldest are the lower bounds in pyproject.toml. Each end may download several GB of CUDA.
"""

import argparse
import os
import re
import subprocess
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
TOOLS = ["pytest", "pytest-timeout", "hypothesis", "mpmath"]
CORE = [
    *(f"tests/{name}" for name in ("linking", "spectral", "nn", "transforms", "models")),
    *(f"tests/devices/test_{name}.py" for name in ("compile", "fallbacks")),
    *(f"tests/training/test_{name}.py" for name in ("precision", "with_pyg")),
    *(f"tests/cli/test_{name}.py" for name in ("init", "checkpoints", "main")),
]
# Old libraries use what their own, newer dependencies have deprecated.
LENIENT = [f"-Wignore::{kind}Warning" for kind in ("Deprecation", "PendingDeprecation", "Future")]


def requirements(end):
    ranges = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [re.sub(r">=([^,]+).*", r"==\1", r) for r in ranges] if end == "oldest" else ranges


def check(end, folder, tests):
    tools = folder / end / "bin"
    if not tools.exists():
        venv.create(tools.parent, with_pip=True)
    install = [tools / "python", "-m", "pip", "install", "--quiet", "--no-compile", "--upgrade"]
    subprocess.run([*install, *requirements(end), *TOOLS], check=True)
    frozen = subprocess.check_output([tools / "python", "-m", "pip", "freeze"], text=True)
    print(f"{end}:", *re.findall(r"(?m)^(?:torch|torch.geometric|lightning|num\w+)==.*", frozen))
    own = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tools.parent / "kernels")}
    own["PYTHONDONTWRITEBYTECODE"] = ""  # pip compiled nothing
    words = [tools / "python", "-m", "pytest", "-q", "-m", "not thorough", *tests]
    words += LENIENT if end == "oldest" else []
    return subprocess.run(words, cwd=ROOT, env=os.environ | own).returncode


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ends", nargs="+", choices=["oldest", "newest"])
    parser.add_argument("--folder", type=Path, default=ROOT / "build/versions")
    parser.add_argument("--tests", nargs="+", default=CORE)
    args = parser.parse_args()
    raise SystemExit(max(check(end, args.folder.resolve(), args.tests) for end in args.ends))
