"""What a checkpoint may make us import and build."""

import sys
from pathlib import Path

import lightning
import pytest
import torch
from lightning.pytorch.cli import LightningCLI

from gemini_torch.training import Classification
from gemini_torch.training.checkpoints import TRUSTED, check_imports
from tests.training.helpers import CONFIGS, FEW_TANGLES, command

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning:(jsonargparse|lightning.pytorch.cli)"
)
TANGLES = ["--config", CONFIGS / "tangles_geometry.yaml", *FEW_TANGLES, "--data.cache=null"]
MODULE = """
from subprocess import Popen
from models import GeometricGNN

class Net(GeometricGNN):
    pass
"""
OWN_TASK = """
import lightning

class Own(lightning.LightningModule):
    def predict_step(self, batch):
        return batch.num_graphs
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("trained"))
        assert command("fit", *TANGLES, "--trainer.max_epochs=1") == 0
    return next(folder.rglob("*.ckpt"))


@pytest.fixture(autouse=True)
def _modules(tmp_path, monkeypatch):
    """``mine`` lies in the working directory, and ``installed`` in an environment within it."""
    monkeypatch.chdir(tmp_path)
    Path("env").mkdir()
    for name in "mine.py", "env/installed.py":
        Path(name).write_text(MODULE)
        monkeypatch.syspath_prepend(tmp_path / Path(name).parent)
    yield
    for name in "mine", "installed":
        sys.modules.pop(name, None)


@pytest.fixture
def foreign(saved):
    checkpoint = torch.load(saved, weights_only=True)
    checkpoint["hyper_parameters"]["model"]["class_path"] = "installed.Net"
    torch.save(checkpoint, "foreign.ckpt")
    return checkpoint


@pytest.mark.parametrize("stage", ["fit", "predict"])
def test_an_unknown_module_is_not_even_imported(stage, foreign, capsys):
    assert command(stage, *TANGLES, "--ckpt_path=foreign.ckpt") == 1
    assert f"set {TRUSTED}=installed" in capsys.readouterr().err
    assert "installed" not in sys.modules


def test_nor_from_python_until_it_is_trusted(foreign, monkeypatch):
    with pytest.raises(ValueError, match=r"asks for installed\.Net"):
        Classification.load_from_checkpoint("foreign.ckpt")
    assert "installed" not in sys.modules
    monkeypatch.setenv(TRUSTED, "other, installed")
    with Path("foreign.ckpt").open("rb") as file:
        assert type(Classification.load_from_checkpoint(file).model).__name__ == "Net"


def test_the_config_vouches_for_its_modules(foreign):
    words = ["--model.model=installed.Net", "--ckpt_path=foreign.ckpt"]
    assert command("validate", *TANGLES, *words) == 0


@pytest.mark.parametrize("mark", [None, "text", {"format": "1"}])
def test_the_mark_is_checked_first(mark, foreign, capsys):
    foreign["hyper_parameters"]["model"]["class_path"] = "mine.Net"
    torch.save(foreign | {"gemini_torch": mark}, "unmarked.ckpt")
    assert command("test", *TANGLES, "--ckpt_path=unmarked.ckpt") == 1
    assert "not written by a task" in capsys.readouterr().err
    assert "mine" not in sys.modules


@pytest.mark.parametrize(
    "value",
    [
        "installed.Net",
        [{"init_args": {"act": "installed.Net"}}],
        '{"class_path": "installed.Net"}',
        "nested.yaml",
        "mine.Popen",
        "torch.os.getcwd",
        "torch.load",
        "torch.utils.data.DataLoader",
        "torch_geometric.nn.Sequential",
        "gemini_torch.datasets.BFactorDataset",
    ],
)
def test_other_ways_to_name_code_are_refused(value):
    Path("nested.yaml").write_text("class_path: installed.Net")
    with pytest.raises(ValueError, match="If you trust it"):
        check_imports({"hyper_parameters": {"model": value}})
    assert "installed" not in sys.modules


@pytest.mark.parametrize(
    "value",
    ["mine.Net", "torch.nn.SiLU", "torch.tanh", "torch.float32", "torch_geometric.nn.GraphSAGE"],
)
def test_layers_and_the_working_directory_are_trusted(value):
    assert check_imports({"hyper_parameters": {"model": value, "file": "weights.pt"}}) is None


def test_a_lightning_module_of_the_users_own_needs_no_mark():
    Path("mine.py").write_text(OWN_TASK)
    words = ["--model=mine.Own", "--data=TangleDataModule", *FEW_TANGLES, "--data.cache=null"]
    version = {"pytorch-lightning_version": lightning.__version__}
    torch.save({"state_dict": {}, **version}, "own.ckpt")
    assert command("predict", *words, "--ckpt_path=own.ckpt") == 0


def test_the_guard_needs_no_private_hook_of_lightning(foreign, monkeypatch, capsys):
    monkeypatch.setattr(LightningCLI, "_parse_ckpt_path", lambda self: None)
    assert command("test", *TANGLES, "--ckpt_path=foreign.ckpt") == 1
    assert TRUSTED in capsys.readouterr().err


def test_a_lightning_that_withholds_the_models_settings_is_noticed(monkeypatch, capsys):
    monkeypatch.setattr(LightningCLI, "_add_instantiators", lambda self: None)
    assert command("fit", *TANGLES) == 1
    assert "would lack the model's settings" in capsys.readouterr().err
