"""From ``init`` to predictions. tests/install_check.py does the same after a real installation."""

from pathlib import Path

import pytest
import torch
import yaml

from gemini_torch import __version__
from gemini_torch.cli import lightning
from gemini_torch.cli.main import main
from tests.training.helpers import CONFIGS, QUIET, command, read_rows, write_labelled_proteins


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_fits_and_predicts_on_pdb_files():
    assert main(["init"]) == 0
    assert Path("models/geometric.py").read_text() == (
        (CONFIGS.parent / "models/geometric.py").read_text()
    )
    write_labelled_proteins(Path("pdb"))
    options = ["--data.folder=pdb", "--data.classes=[treated, control]", "--trainer.max_epochs=1"]
    assert command("fit", "--config=configs/chains.yaml", *options) == 0
    run = Path("lightning_logs/chains/version_0")
    saved = ["--config", run / "config.yaml", "--ckpt_path", *run.glob("checkpoints/*")]
    assert command("predict", *saved, "--output=out.csv") == 0
    assert [row["name"] for row in read_rows("out.csv")] == [f"p{i:02}.pdb" for i in range(10)]


def test_a_transform_takes_its_dtype_from_a_config():
    config = yaml.safe_load((CONFIGS / "chains.yaml").read_text())
    config["data"]["init_args"]["pre_transform"][1]["init_args"] = {"dtype": "float32"}
    Path("own.yaml").write_text(yaml.safe_dump(config))
    write_labelled_proteins(Path("data/chains"))
    done = lightning.run(["fit", "--config=own.yaml", "--trainer.max_epochs=1", *QUIET])
    assert done.datamodule.pre_transform.transforms[1].dtype == torch.float32
    assert "dtype: float32" in Path("lightning_logs/chains/version_0/config.yaml").read_text()


@pytest.mark.filterwarnings("default:kept your own")
def test_nothing_is_overwritten(capsys):
    Path("new/configs").mkdir(parents=True)
    Path("new/configs/folder.yaml").write_text("mine")
    Path("new/configs/chains.yaml").symlink_to("absent")
    assert main(["init", "new"]) == 0
    assert "kept your own new/configs/chains.yaml, new/configs/folder" in capsys.readouterr().err
    assert Path("new/configs/folder.yaml").read_text() == "mine"
    assert Path("new/configs/chains.yaml").is_symlink()
    assert main(["init", "new"]) == 0
    assert "Wrote 0 of" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["models.py", "models", "configs"])
def test_a_file_in_the_way_stops_it_before_it_writes(name, capsys):
    Path(name).write_text("mine")
    assert main(["init"]) == 1
    assert "name a new folder" in capsys.readouterr().err
    assert list(Path().iterdir()) == [Path(name)]


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"gemini-linking {__version__}\n"
