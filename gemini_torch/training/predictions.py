"""Write what ``predict`` returns as one table."""

import os
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities import rank_zero_info

from gemini_torch.io import write_table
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
