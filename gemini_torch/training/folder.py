"""Train on a folder of your own network files and a table of labels."""

from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

from torch_geometric.data import Data

from gemini_torch.datasets.labels import Labels, Level
from gemini_torch.datasets.networks import NetworkDataset
from gemini_torch.datasets.text_columns import text_values
from gemini_torch.io import find_networks
from gemini_torch.training.datamodule import GraphDataModule, Splits, hold_out


class FolderDataModule(GraphDataModule):
    """Load a folder of network files, and hold out whole networks. ``predict`` needs no labels.

    Args:
        folder: The network files, in any format that read_network reads.
        labels: A table with the columns file and label, node_id or edge_id at those levels, and
            optionally split (train, val or test). By default labels.csv in the folder.
        label_column: The column that holds the labels.
        level: Whether the labels belong to graphs, nodes or edges.
        classes: The classes, in the order of the model's outputs. Null for numbers.
        validation: The share of the networks kept for validation, if there is no split column.
        test: The share kept for the test. Both are drawn class by class at graph level.
        seed: The seed of that draw.
        columns: The network files' name for a role, such as {radius: avgRadiusAvg}.
        format: The files' format, where they leave doubt; curves joins the rows of each in order.
        scale: Factors for x, y and z, such as a voxel's size.
        model: The model or frame to read from files that have several; by default the first.
        targets: For the task Positions, a folder with the true shape of each network, in a file of
            the same name. That task reads labels only if a term needs them, or labels is given.
        topology: One file with the atoms and bonds of all trajectories. By default each has its
            own, of the same name.
        select: The atoms to keep of a simulation, such as "name CA".
        join_gaps: Join the chains of PDB and mmCIF files across missing residues.
    """

    def __init__(
        self,
        folder: str,
        labels: str | None = None,
        label_column: str = "label",
        level: Level = "graph",
        classes: list[str | int] | None = None,
        validation: float = 0.15,
        test: float = 0.15,
        seed: int = 0,
        columns: dict[str, str] | None = None,
        format: str | None = None,
        scale: tuple[float, float, float] | None = None,
        model: int | None = None,
        targets: str | None = None,
        topology: str | None = None,
        select: str | None = None,
        join_gaps: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if min(validation, test) < 0 or validation + test >= 1:
            raise ValueError(f"validation ({validation}) and test ({test}) must add up to below 1")
        self.classes = [str(name) for name in classes] if classes else None
        if self.classes and not len(self.classes) == len(set(self.classes)) > 1:
            raise ValueError(f"classes must be two or more different names, got {classes}")
        self.folder = Path(folder).expanduser()
        self.labels = Path(labels).expanduser() if labels else self.folder / "labels.csv"
        self._named_labels = bool(labels)
        self.targets = Path(targets).expanduser() if targets else None
        self.label_column, self.level, self.columns = label_column, level, columns
        self.validation, self.test, self.seed = validation, test, seed
        self._reading: dict[str, Any] = {"format": format, "scale": scale, "model": model}
        self._reading |= {"topology": topology, "select": select, "join_gaps": join_gaps}

    @cached_property
    def to_predict(self) -> list[Data]:
        return self._read(self._files())

    def split(self) -> Splits:
        files = self._files()
        if not (self.needs_labels or self._named_labels):
            return self._draw(self._with_targets(self._read(files)))
        if not self.labels.is_file():
            raise FileNotFoundError(
                f"{self.labels}: no such file: name a table with the columns file and "
                f"{self.label_column} with --data.labels. The task Positions needs labels only "
                "for an Unbalance term that has no wanted value"
            )
        labels = Labels(self.labels, files, self.label_column, self.level, self.classes)
        graphs = self._with_targets(self._read(files))
        for graph in graphs:
            graph.y = labels.target(graph)
        if (split := labels.split) is None:
            return self._draw(graphs)
        return Splits(*([g for g in graphs if split[g.name] == part] for part in Splits._fields))

    def _files(self) -> list[Path]:
        exists = self.folder.is_dir()
        files = find_networks(self.folder, columns=self.columns) if exists else []
        if topology := self._reading["topology"]:
            files = [
                file for file in files if file.resolve() != Path(topology).expanduser().resolve()
            ]
        if not files:
            problem = "holds no networks" if exists else "no such folder"
            raise FileNotFoundError(f"{self.folder}: {problem}: name yours with --data.folder")
        return files

    def _read(self, files: list[Path]) -> list[Data]:
        settings = {"cache": self.cache, "pre_transform": self.pre_transform, **self._reading}
        return list(NetworkDataset(files, self.columns, **settings))

    def _with_targets(self, graphs: list[Data]) -> list[Data]:
        """Attach ``target_pos``, matching nodes by id. The targets get no ``pre_transform``."""
        if self.targets is None:
            return graphs
        files = [self.targets / graph.name for graph in graphs]
        if missing := [file for file in files if not file.exists()]:
            raise FileNotFoundError(f"{missing[0]}: no such file: each network needs its target")
        targets = NetworkDataset(files, self.columns, cache=self.cache, **self._reading)
        for file, graph, target in zip(files, graphs, targets, strict=True):
            rows = {name: row for row, name in enumerate(text_values(target, "node_id"))}
            names = text_values(graph, "node_id")
            if absent := [name for name in names if name not in rows]:
                raise ValueError(f"{file}: has no node {absent[0]!r}, which its network has")
            if _bonds(graph) - _bonds(target):
                raise ValueError(f"{file}: lacks edges that its network has, so it is no target")
            graph.target_pos = target.pos[[rows[name] for name in names]]
        return graphs

    def _draw(self, graphs: list[Data]) -> Splits:
        groups, by_class = defaultdict(list), self.classes and self.level == "graph"
        for graph in graphs:
            groups[int(graph.y) if by_class and "y" in graph else 0].append(graph)
        train, val, test = [], [], []
        for group in groups.values():
            rest, held = hold_out(group, self.test, self.seed)
            test += held
            rest, held = hold_out(rest, self.validation / (1 - self.test), self.seed)
            val += held
            train += rest
        return Splits(train, val, test)


def _bonds(graph: Data) -> set[frozenset[str]]:
    """The edges, as pairs of node ids. Self-loops, which some transforms add, are left out."""
    names = text_values(graph, "node_id")
    return {frozenset((names[i], names[j])) for i, j in graph.edge_index.T.tolist() if i != j}
