"""A table of labels for the networks in a folder, or for their nodes or edges."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.datasets.text_columns import text_values
from gemini_torch.io.columns import column_key
from gemini_torch.io.errors import quote
from gemini_torch.io.options import Options
from gemini_torch.io.packed import plain_name
from gemini_torch.io.siblings import family
from gemini_torch.io.tables.loading import read_table

Level = Literal["graph", "node", "edge"]  # what a label, or a model's output, belongs to
SPLITS = {"train": "train", "val": "val", "validation": "val", "test": "test"}


class Labels:
    """The columns ``file`` and ``column``, with ``node_id`` or ``edge_id`` at those levels.

    Every file must have a row, and every row a file. ``split`` gives each file's split if the
    table has that column. The labels are numbers, unless ``classes`` lists them.
    """

    def __init__(
        self,
        path: Path,
        files: Sequence[Path],
        column: str,
        level: Level,
        classes: Sequence[str] | None,
    ) -> None:
        # The reader keeps the ends of edges as text, as a file named 007 or a class 1.10 needs.
        self._table = read_table(path, Options({"source": "file", "target": column}))
        self._level, self._classes = level, classes
        self._values = self._parse(self._column(column, ", or set --data.label_column"))
        owners = self._owners(files)
        ids = [""] * len(owners) if level == "graph" else self._text(self._column(f"{level}_id"))
        self._rows: dict[str, dict[str, int]] = defaultdict(dict)
        for row, (name, key) in enumerate(zip(owners, ids, strict=True)):
            if (earlier := self._rows[name].setdefault(key, row)) != row:
                what = name if level == "graph" else f"{level} {quote(key)} of {name}"
                cause = f"{what} is already labelled on line {self._table.places[earlier]}"
                raise self._table.error(row, f"{cause}: delete one row, or correct --data.level")
        if unlabelled := [file.name for file in files if file.name not in self._rows]:
            more = f" and {len(unlabelled) - 1} more" if len(unlabelled) > 1 else ""
            cause = f"has no label for {unlabelled[0]}{more}"
            raise self._table.error(None, f"{cause}: add a row, or move the file out of the folder")
        self.split = self._splits(owners)

    def target(self, graph: Data) -> Tensor:
        """The graph's ``y``. A node or edge without a row gets NaN, or the class −1."""
        rows = self._rows[graph.name]
        ids = [""] if self._level == "graph" else text_values(graph, f"{self._level}_id")
        if unknown := rows.keys() - ids:
            key = min(unknown, key=rows.__getitem__)
            raise self._table.error(rows[key], f"{graph.name} has no {self._level} {quote(key)}")
        absent = -1 if self._classes else math.nan
        return torch.tensor([self._values[rows[key]] if key in rows else absent for key in ids])

    def _find(self, wanted: str) -> str | None:
        names = [name for name in self._table.columns if column_key(name) == column_key(wanted)]
        if len(names) > 1 and wanted not in names:
            raise self._table.error(None, f"both {names[0]} and {names[1]} could be {wanted}")
        return wanted if wanted in names else next(iter(names), None)

    def _column(self, wanted: str, advice: str = "") -> str:
        if (name := self._find(wanted)) is None:
            present = ", ".join(quote(name) for name in list(self._table.columns)[:30])
            cause = f"has no column {quote(wanted)} among {present}"
            raise self._table.error(None, f"{cause}: add or rename one{advice}")
        return name

    def _text(self, name: str) -> list[str]:
        return self._table.text(name).to_pylist()

    def _parse(self, name: str) -> list[float] | list[int]:
        if not self._classes:
            try:
                return self._table.finite(name).tolist()
            except ValueError as error:
                raise ValueError(
                    f"{error}; if the labels are classes, list --data.classes"
                ) from None
        for row, label in enumerate(labels := self._text(name)):
            if label not in self._classes:
                cause = f"{name} is {quote(label)}, not one of {', '.join(self._classes)}"
                raise self._table.error(row, f"{cause}: correct it, or change --data.classes")
        return [self._classes.index(label) for label in labels]

    def _owners(self, files: Sequence[Path]) -> list[str]:
        """Each row's file, which it may name without the suffix, or the word "nodes"."""
        known = defaultdict(set)
        for file in files:
            plain = plain_name(file)
            for name in file.name, plain.name, plain.stem, plain.stem[: len(family(file)[0])]:
                known[name].add(file.name)
        owners = []
        for row, name in enumerate(self._text(self._column("file"))):
            matches = sorted({name} & known[name] or known[name])
            if not matches:
                cause = f"{quote(name)} is not a network in {files[0].parent}"
                raise self._table.error(row, f"{cause}: correct the name, or delete the row")
            if len(matches) > 1:
                cause = f"{quote(name)} could be {matches[0]} or {matches[1]}: give the whole name"
                raise self._table.error(row, cause)
            owners.append(matches[0])
        return owners

    def _splits(self, owners: list[str]) -> dict[str, str] | None:
        if (column := self._find("split")) is None:
            return None
        splits: dict[str, str] = {}
        for row, (name, word) in enumerate(zip(owners, self._text(column), strict=True)):
            if (split := SPLITS.get(word.lower())) is None:
                raise self._table.error(row, f"split is {quote(word)}, not train, val or test")
            if splits.setdefault(name, split) != split:
                raise self._table.error(row, f"{name} is in two splits: keep each file in one")
        return splits
