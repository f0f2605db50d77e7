"""`make install-check`: install the wheel, then the last commit, and use each outside the clone.

The wheel gets the pinned dependencies. The commit gets those that pip picks for a newcomer, which
may be several GB of CUDA.
"""

import csv
import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The clone must not be importable, and modules are compiled as they are first used.
ENVIRONMENT = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
if paths := os.environ.get("PYTHONPATH"):
    others = [path for path in paths.split(os.pathsep) if Path(path).resolve() != ROOT.resolve()]
    ENVIRONMENT["PYTHONPATH"] = os.pathsep.join(others)
PROTEINS = 20

# Helices of either hand, which no distance tells apart.
PREPARE = f"""
import math, random
from pathlib import Path
import gemini_torch

assert "site-packages" in gemini_torch.__file__
Path("pdb").mkdir()
random.seed(0)
rows = ["file,label"]
for index in range({PROTEINS}):
    lines, turn = [], math.radians(100 if index % 2 else -100)
    for i in range(1, 20 + index):
        point = 2.3 * math.cos(turn * i), 2.3 * math.sin(turn * i), 1.5 * i
        xyz = "".join("%8.3f" % random.gauss(value, 0.05) for value in point)
        lines.append("ATOM  %5d  CA  ALA A%4d    %s  1.00 20.00           C" % (i, i, xyz))
    Path("pdb/p%02d.pdb" % index).write_text("\\n".join(lines) + "\\n")
    rows.append("p%02d,%s" % (index, "right" if index % 2 else "left"))
Path("pdb/labels.csv").write_text("\\n".join(rows))
"""


def run(*words, cwd=None):
    subprocess.run([str(word) for word in words], cwd=cwd, env=ENVIRONMENT, check=True)


def check(requirement, *pins, analyses):
    print(f"Checking {requirement}", flush=True)
    with tempfile.TemporaryDirectory() as name:
        tools, project = Path(name, "env", "bin"), Path(name, "project")
        venv.create(tools.parent, with_pip=True)
        run(tools / "pip", "install", "--quiet", "--no-compile", *pins, requirement)
        project.mkdir()

        def command(line, *more):
            run(tools / "gemini-linking", *line.split(), *more, cwd=project)

        command("--version")
        command("init")
        for folder, pattern in ("configs", "*.yaml"), ("models", "*.py"):
            ours, theirs = (
                {p.name for p in (top / folder).rglob(pattern)} for top in (ROOT, project)
            )
            assert ours == theirs, ours ^ theirs
        run(tools / "python", "-c", PREPARE, cwd=project)
        options = "--data.folder pdb --data.classes [left,right] --trainer.max_epochs 10"
        command(f"fit --config configs/chains.yaml {options} --trainer.enable_progress_bar false")
        (config,), (checkpoint,) = project.rglob("config.yaml"), project.rglob("*.ckpt")
        command("predict --output out.csv --config", config, "--ckpt_path", checkpoint)
        with (project / "out.csv").open() as file:
            predicted = [row["prediction"] for row in csv.DictReader(file)]
        assert predicted == ["left", "right"] * (PROTEINS // 2), predicted
        if analyses:
            command("demo")
            command("analyze pdb/p01.pdb --report report.html")
            assert (project / "outputs/demo.html").exists()
            assert "unbalance" in (project / "report.html").read_text().lower()


def main():
    with tempfile.TemporaryDirectory() as folder:
        run(sys.executable, "-m", "build", "--quiet", "--outdir", folder, ROOT, cwd=folder)
        (wheel,) = Path(folder).glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            names = archive.namelist()
        top = {name.split("/")[0] for name in names if ".dist-info" not in name}
        assert top == {"gemini_torch"}, top
        assert "gemini_torch/datasets/bfactor.sha256" in names
        check(wheel, "--constraint", ROOT / "constraints.txt", analyses=True)
    check(f"git+{ROOT.as_uri()}", analyses=False)
    print("Both installations work.")


if __name__ == "__main__":
    main()
