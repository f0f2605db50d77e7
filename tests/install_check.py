"""`make install-check`: install the wheel, then the last commit, and use each outside the clone."""

import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]

PREPARE = """
from pathlib import Path
import gemini_torch
from gemini_torch.io import write_network
from gemini_torch.networks import vessel_network
from gemini_torch.transforms import LinkingFeatures

assert "site-packages" in gemini_torch.__file__
assert LinkingFeatures()(vessel_network(200)).edge_attr.shape == (200, 5)
for seed in range(12):
    write_network(vessel_network(100 + 100 * (seed % 2), seed), f"networks/n{seed}.csv")
rows = [f"n{seed}.csv,{'large' if seed % 2 else 'small'}" for seed in range(12)]
Path("networks/labels.csv").write_text("\\n".join(["file,label", *rows]))
"""

MODEL = """
import torch
from torch_geometric.nn import global_mean_pool

class Mine(torch.nn.Module):
    def __init__(self, classes: int = 2):
        super().__init__()
        self.linear = torch.nn.Linear(5, classes)

    def forward(self, batch):
        return global_mean_pool(self.linear(batch.edge_attr), batch.batch[batch.edge_index[0]])
"""

CONFIG = """
trainer: {max_epochs: 2, enable_progress_bar: false}
model:
  class_path: gemini_torch.training.Classification
  init_args:
    model: {class_path: models.Mine}
data:
  class_path: gemini_torch.training.FolderDataModule
  init_args:
    folder: networks
    classes: [small, large]
    pre_transform: [{class_path: gemini_torch.transforms.LinkingFeatures}]
"""


def run(*words, cwd=None):
    subprocess.run([str(word) for word in words], cwd=cwd, check=True)


def check(requirement):
    print(f"Checking {requirement}", flush=True)
    with tempfile.TemporaryDirectory() as name:
        tools, project = Path(name, "env", "bin"), Path(name, "project")
        venv.create(tools.parent, with_pip=True)
        run(tools / "pip", "install", "--quiet", "-c", ROOT / "constraints.txt", requirement)
        project.mkdir()
        (project / "models.py").write_text(MODEL)
        (project / "mine.yaml").write_text(CONFIG)
        run(tools / "python", "-c", PREPARE, cwd=project)
        for command in (
            "demo",
            "analyze networks/n1.csv --threshold 2 --report report.html",
            "fit --config mine.yaml",
        ):
            run(tools / "gemini-linking", *command.split(), cwd=project)
        assert (project / "outputs/demo.html").exists()
        assert "Unbalance score" in (project / "report.html").read_text()
        assert list(project.rglob("*.ckpt"))


def main():
    with tempfile.TemporaryDirectory() as folder:
        run(sys.executable, "-m", "build", "--quiet", "--outdir", folder, ROOT)
        (wheel,) = Path(folder).glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            top = {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name}
        assert top == {"gemini_torch"}, top
        check(wheel)
    check(f"git+{ROOT.as_uri()}")
    print("Both installations work.")


if __name__ == "__main__":
    main()
