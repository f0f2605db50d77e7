"""Write what ``predict`` returns as one table, or as one network file for each graph."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities import rank_zero_info
from torch_geometric.data import Data

from gemini_torch.io import write_network, write_table
from gemini_torch.io.packed import plain_name
from gemini_torch.io.siblings import family
from gemini_torch.io.write import TABLE_SUFFIXES
from gemini_torch.training.tally import from_all_processes


class PredictionWriter(Callback):
    """Gather a task's predictions from every process, and write them sorted by ``name``.

    Args:
        path: A .csv, .tsv or .parquet file. By default predictions.csv in the run's log folder.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        if path is not None and Path(path).suffix.lower() not in TABLE_SUFFIXES:
            raise ValueError(f"{path}: the name must end in one of {', '.join(TABLE_SUFFIXES)}")
        self.path = path
        self._tables: list[dict[str, list[Any]]] = []

    def on_predict_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any, **__: Any
    ) -> None:
        self._tables.append(outputs)

    def on_predict_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        tables = [table for part in from_all_processes(self._tables) for table in part]
        self._tables = []
        # Every process must ask for log_dir, which is broadcast.
        path = self.path or Path(trainer.log_dir or ".") / "predictions.csv"
        if trainer.is_global_zero and tables:
            columns = {key: [cell for table in tables for cell in table[key]] for key in tables[0]}
            order = sorted(range(len(columns["name"])), key=columns["name"].__getitem__)
            write_table({key: [cells[i] for i in order] for key, cells in columns.items()}, path)
            rank_zero_info(f"Wrote {len(order)} predictions to {path}")


class NetworkWriter(Callback):
    """Write each network that the task ``Positions`` predicts, named after the file it came from.

    Args:
        folder: Where to write. By default the folder predictions in the run's log folder.
        suffix: The format, which is .csv, .tsv or .parquet for two tables, or .vtp for ParaView.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None, suffix: str = ".csv") -> None:
        self.folder, self.suffix = folder, "." + suffix.lstrip(".").lower()
        if self.suffix not in (suffixes := (*TABLE_SUFFIXES, ".vtp")):
            raise ValueError(f"suffix must be one of {', '.join(suffixes)}, got {suffix!r}")
        if folder is not None and Path(folder).suffix.lower() in suffixes:
            raise ValueError(f"{folder}: name a folder, since each network gets files of its own")
        self._networks: list[Data] = []

    def on_predict_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        data = getattr(trainer, "datamodule", None)
        inputs = [getattr(data, key, None) for key in ("folder", "targets")]
        if self.folder and Path(self.folder).expanduser().resolve() in [
            Path(folder).resolve() for folder in inputs if folder
        ]:
            raise ValueError(f"{self.folder}: holds the input networks: write to another folder")

    def on_predict_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any, **__: Any
    ) -> None:
        self._networks += outputs

    def on_predict_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        parts, self._networks = from_all_processes(self._networks), []
        # Every process must ask for log_dir, which is broadcast.
        folder = Path(self.folder or Path(trainer.log_dir or ".") / "predictions").expanduser()
        if trainer.is_global_zero:
            # The processes were dealt the graphs in turn.
            networks = [part[k] for k in range(len(parts[0])) for part in parts if k < len(part)]
            for stem, network in zip(_stems(networks), networks, strict=True):
                name = stem if self.suffix == ".vtp" else f"{stem}_nodes"
                write_network(network, folder / f"{name}{self.suffix}")
            rank_zero_info(f"Wrote {len(networks)} networks to {folder}")


def _stems(networks: list[Data]) -> list[str]:
    """Name each network's files after its source. Names that would collide get their numbers."""
    stems = []
    for network in networks:
        source = Path(str(network.get("name") or "network").replace("/", "_"))
        stems.append(plain_name(source).stem[: len(family(source)[0])].strip("_-. ") or "network")
    uses = Counter(stem.lower() for stem in stems)
    taken = {stem for stem, count in uses.items() if count == 1}
    for number, stem in enumerate(stems):
        if uses[stem.lower()] > 1:
            while stems[number] == stem or stems[number].lower() in taken:
                stems[number] += f"_{number}"
            taken.add(stems[number].lower())
    return stems
