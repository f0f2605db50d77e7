"""fit, validate, test and predict, through the real entry point."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
import yaml

from gemini_torch.io import find_networks, read_network
from gemini_torch.training import Classification
from tests.training.helpers import (
    CONFIGS,
    FEW_TANGLES,
    QUIET,
    command,
    logged,
    read_rows,
    write_labelled_proteins,
    write_networks,
    write_proteins,
)

TRAINING_CONFIGS = sorted(p for p in CONFIGS.glob("*.yaml") if not p.name.startswith("optimize"))
TANGLES = ["--config", CONFIGS / "tangles_conv.yaml", *FEW_TANGLES, "--trainer.max_epochs=2"]
RUNS = Path("lightning_logs/tangles_conv")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The log folder of a run that kept the checkpoints of both its epochs."""
    folder = tmp_path_factory.mktemp("trained")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        keep = ["--trainer.callbacks+=ModelCheckpoint", "--trainer.callbacks.save_top_k=-1"]
        assert command("fit", *TANGLES, *keep) == 0
    return folder / RUNS / "version_0"


def checkpoints(run):
    return sorted(run.glob("checkpoints/*.ckpt"))


def same_weights(first, second):
    a, b = (
        torch.load(checkpoints(run)[-1], weights_only=True)["state_dict"] for run in (first, second)
    )
    return all(torch.equal(a[key], b[key]) for key in a)


@pytest.mark.parametrize("config", TRAINING_CONFIGS, ids=lambda path: path.stem)
def test_every_config_trains(config, tmp_path):
    study, options = config.stem.split("_")[0], []
    if study == "tangles":
        options = FEW_TANGLES
    elif study == "proteins":
        options = [f"--data.folder={write_proteins(tmp_path / 'pdb')}"]
    elif study in ("compress", "design"):
        options = ["--data.sizes=[24, 8, 8]", "--trainer.check_val_every_n_epoch=1"]
    elif study == "chains":
        write_labelled_proteins(tmp_path / "data/chains")
    else:
        folder = write_networks(tmp_path / "data/networks")
        options = [f"--data.files=[{folder / 'n00_nodes.csv'}]"] if study == "vessels" else []
    assert command("fit", "--config", config, "--trainer.max_epochs=1", *options) == 0
    run = Path("lightning_logs", config.stem, "version_0")
    assert 0 < logged(run)["val_loss"] < 10
    assert yaml.safe_load((run / "config.yaml").read_text())["trainer"]["max_epochs"] == 1
    checkpoint = torch.load(checkpoints(run)[0], weights_only=True)
    assert checkpoint["gemini_torch"]["format"] == 1


@pytest.mark.parametrize("study", ["tangles", "proteins", "vessels"])
def test_the_arms_of_a_study_differ_only_in_linking(study):
    arms = [yaml.safe_load(path.read_text()) for path in CONFIGS.glob(f"{study}_*.yaml")]
    for arm in arms:
        del arm["trainer"]["logger"], arm["model"]["init_args"]["model"]["class_path"]
        del arm["data"]["init_args"]["pre_transform"][1:]
    assert arms == [arms[0]] * 3


def test_the_saved_config_repeats_a_run_and_another_seed_does_not(trained):
    assert command("fit", "--config", trained / "config.yaml") == 0
    assert command("fit", *TANGLES, "--seed_everything=1") == 0
    assert same_weights(trained, RUNS / "version_0")
    assert logged(trained) == logged(RUNS / "version_0")
    assert not same_weights(trained, RUNS / "version_1")


def test_a_checkpoint_resumes_with_its_optimiser_and_for_longer(trained):
    start = checkpoints(trained)[-1]
    assert command("fit", *TANGLES, "--trainer.max_epochs=3", "--ckpt_path", start) == 0
    assert {row["epoch"] for row in read_rows(RUNS / "version_0/metrics.csv")} == {"2"}
    end = torch.load(checkpoints(RUNS / "version_0")[0], weights_only=True)
    assert end["global_step"] == end["optimizer_states"][0]["state"][0]["step"] == 9
    assert not same_weights(trained, RUNS / "version_0")


def test_a_checkpoint_validates_tests_and_predicts(trained, capsys):
    saved = ["--config", trained / "config.yaml", "--ckpt_path", checkpoints(trained)[-1]]
    for stage in "validate", "test", "predict":
        assert command(stage, *saved) == 0
    assert "\ntest_accuracy/missing 0.5 " in capsys.readouterr().out
    assert logged(RUNS / "version_0")["val_loss"] == pytest.approx(logged(trained)["val_loss"])
    rows = read_rows(RUNS / "version_2/predictions.csv")
    whole = [row for row in rows if row["name"].endswith("missing 0")]
    assert len(rows) == 6
    assert [row["target"] for row in whole] == ["unlinked", "left", "right"]
    chances = torch.tensor([float(row[f"probability_{row['target']}"]) for row in whole])
    loss = logged(RUNS / "version_1")["test_loss/missing 0"]
    assert loss == pytest.approx(-float(chances.log().mean()), rel=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:(jsonargparse|lightning.pytorch.cli)")
def test_a_checkpoint_loads_in_python(trained):
    task = Classification.load_from_checkpoint(checkpoints(trained)[-1], weights_only=True)
    assert type(task.model).__name__ == "LinkingGNN"
    assert task.classes == ["unlinked", "left", "right"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", *TANGLES, "--trainer.max_epoks=1"], "max_epoks"),
        (["fit", "--config", "typo.yaml"], "hiden_channels"),
        (["fit", "--config", "absent.yaml"], "absent.yaml"),
        (["fit", *TANGLES, "--model.model=nowhere.Net"], "nowhere"),
        (["fit", *TANGLES, "--model.model.out_channels=2"], "set its out_channels to 3"),
        (["fit", "--config", CONFIGS / "folder.yaml"], "no such folder: name yours with --data"),
        (["test", *TANGLES], "add --ckpt_path"),
        (["predict", *TANGLES, "--ckpt_path=last"], "last: No such file"),
        (["predict", *TANGLES, "--ckpt_path=typo.yaml"], "typo.yaml: is damaged"),
    ],
)
def test_a_mistake_stops_the_run_with_one_line(words, message, capsys):
    config = (CONFIGS / "tangles_conv.yaml").read_text()
    Path("typo.yaml").write_text(config.replace("hidden_channels", "hiden_channels"))
    assert command(*words) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith("gemini-linking: error: ")
    assert message in last
    assert len(last) < 400
    assert not list(Path().rglob("*.ckpt"))


def test_a_checkpoint_of_a_later_format_is_refused(trained, capsys):
    checkpoint = torch.load(checkpoints(trained)[0], weights_only=True)
    checkpoint["gemini_torch"]["format"] += 1
    torch.save(checkpoint, "later.ckpt")
    assert command("test", *TANGLES, "--ckpt_path=later.ckpt") == 1
    assert "upgrade gemini-linking" in capsys.readouterr().err


OWN_MODEL = """
import torch

class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.linear = torch.nn.LazyLinear(1)

    def forward(self, batch):
        return self.linear((batch.ptr.diff()[:, None] - 60) / 3)
"""
OWN_CONFIG = """
seed_everything: 0
trainer: {max_epochs: 8, accelerator: cpu}
model:
  class_path: gemini_torch.training.Regression
  init_args: {model: {class_path: own_model.Net}, learning_rate: 0.1}
data:
  class_path: gemini_torch.training.FolderDataModule
  init_args:
    folder: networks
    batch_size: 2
    pre_transform: [class_path: gemini_torch.transforms.GeometryFeatures]
"""


def test_two_processes_count_each_graph_once_with_the_users_own_model(tmp_path):
    """Five graphs to train on and three to validate on: the sampler pads both."""
    folder = write_networks(tmp_path / "networks", 9)
    splits = ["train"] * 5 + ["val"] * 3 + ["test"]
    sizes = [read_network(file).num_nodes for file in find_networks(folder)]
    rows = [f"n{index:02},{sizes[index]},{split}\n" for index, split in enumerate(splits)]
    (folder / "labels.csv").write_text("file,label,split\n" + "".join(rows))
    Path("own_model.py").write_text(OWN_MODEL)
    Path("own.yaml").write_text(OWN_CONFIG)

    def in_two_processes(strategy, *words):
        # PYTHONSAFEPATH keeps the working folder off the import path, as the command does.
        program = [sys.executable, "-m", "gemini_torch", *words, "--config=own.yaml", *QUIET]
        local = {"PYTHONSAFEPATH": "1", "MASTER_ADDR": "127.0.0.1"}
        local["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
        ddp = ["--trainer.devices=2", f"--trainer.strategy={strategy}"]
        subprocess.run([*program, *ddp], env=os.environ | local, check=True, timeout=600)

    in_two_processes("ddp", "fit")
    run = Path("lightning_logs/version_0")
    quicker = "ddp_fork" if sys.platform == "linux" else "ddp"  # a fork imports nothing anew
    in_two_processes(quicker, "predict", f"--ckpt_path={checkpoints(run)[0]}", "--output=out.csv")
    rows = read_rows("out.csv")
    assert [row["name"] for row in rows] == [f"n{index:02}_nodes.csv" for index in range(9)]
    errors = [abs(float(row["prediction"]) - size) for size, row in zip(sizes, rows, strict=True)]
    losses = [float(row["train_loss"] or 0) for row in read_rows(run / "metrics.csv")]
    assert losses[-1] < losses[1] / 2
    assert logged(run)["val_mae"] == pytest.approx(sum(errors[5:8]) / 3, abs=1e-4)
    assert len({round(error, 3) for error in errors[5:8]}) > 1
