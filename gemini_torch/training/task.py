"""The training loop that every task shares, for graphs, nodes or edges and any model."""

import inspect
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Self, cast, get_args

import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.utils import scatter

from gemini_torch.datasets.labels import Level
from gemini_torch.datasets.text_columns import TEXTS, text_values
from gemini_torch.nn.precision import accepting_positions, at_least_single, convert_batch
from gemini_torch.training import checkpoints
from gemini_torch.training.tally import Sums, Tally

_WARM_UP = 0.1


class Task(LightningModule):
    """Train ``model`` to predict ``batch.y``, with AdamW, a warm-up and a cosine decay.

    Args:
        model: Returns one row for each graph, node or edge. It is given the batch or, if its
            forward takes ``x`` as PyG's own models do, the attributes that it names.
        level: Whether y has one entry for each graph, node or edge.
        pool: The model returns rows for nodes: average them over each graph, or each edge's ends.
        learning_rate: The peak of the schedule.
        weight_decay: AdamW's weight decay.
    """

    needs_labels = True
    _needs_x = False  # for tasks that were saved whole without it

    def __init__(
        self,
        model: nn.Module,
        level: Level = "graph",
        pool: bool = False,
        learning_rate: float = 3e-3,
        weight_decay: float = 0.01,
    ) -> None:
        super().__init__()
        if level not in get_args(Level):
            raise ValueError(f"level must be graph, node or edge, got {level!r}")
        # A model object would bar weights_only loading; the command line gives its config instead.
        self.save_hyperparameters(ignore=["model", "terms"], logger=False)
        if "_instantiator" in self.hparams:
            self.save_hyperparameters(logger=False)
        self.model, self.level, self.pool = model, level, pool
        self.learning_rate, self.weight_decay = learning_rate, weight_decay
        self.classes: list[str] | None = None
        parameters = inspect.signature(model.forward).parameters
        self._arguments = list(parameters)
        self._needs_x = "x" in parameters and parameters["x"].default is inspect.Parameter.empty
        self._by_name = "x" in self._arguments  # whether the model takes attributes, not the batch
        self._tallies: dict[str, dict[int, Tally]] = defaultdict(dict)

    def sums(self, output: Tensor, y: Tensor, graph: Tensor, graphs: int) -> Sums:
        """Each graph's sums over its labelled rows, with at least ``count`` and ``loss``."""
        raise NotImplementedError

    def metrics(self, totals: Sums) -> Sums:
        """The metrics other than the loss, from the sums of a whole epoch."""
        raise NotImplementedError

    def columns(self, output: Tensor, y: Tensor | None) -> dict[str, list[Any]]:
        """The predictions, and the targets where known, as columns of a table."""
        raise NotImplementedError

    def forward(self, batch: Batch) -> Tensor:
        """The model's output, of shape ``(rows, outputs)``, in single precision or better."""
        dtype = self._model_dtype()
        batch = convert_batch(batch, dtype, self.device)
        with accepting_positions(dtype, self.device):
            if self._by_name:
                # A batch's own batch_size is its number of graphs, as these models expect.
                given = {name: getattr(batch, name, None) for name in self._arguments}
                if self._needs_x and given["x"] is None:
                    raise ValueError(
                        "the model needs node features x, which the graphs lack: add a transform "
                        "such as LinkingFeatures(pool='mean') or PyG's Constant to pre_transform"
                    )
                output = self.model(**{k: item for k, item in given.items() if item is not None})
            else:
                output = self.model(batch)
        output = at_least_single(output)
        output = output.unsqueeze(1) if output.dim() == 1 else output
        level = "node" if self.pool else self.level
        if len(output) != (rows := len(_graph_of_rows(batch, level))):
            raise ValueError(
                f"the model returned {len(output)} rows for {rows} {level}s: correct the level, "
                "or set --model.pool true for a model that returns one row for each node"
            )
        if self.pool and self.level == "graph":
            return scatter(output, batch.batch, 0, batch.num_graphs, "mean")
        if self.pool and self.level == "edge":
            return output[batch.edge_index].mean(0)
        return output

    def setup(self, stage: str) -> None:
        """Check that model and data suit the task, and give lazy layers their sizes."""
        data = getattr(self.trainer, "datamodule", None)
        self.classes = getattr(data, "classes", None)
        levels = {"model": "node" if self.pool else self.level, "data": self.level}
        for (name, wanted), part in zip(levels.items(), (self.model, data), strict=True):
            if (level := getattr(part, "level", None)) in get_args(Level) and level != wanted:
                raise ValueError(f"the {name} is at {level} level, but the task needs {wanted}")
        if stage == "fit" and data is not None:
            self.prepare(data.train_dataloader().dataset)

    def prepare(self, graphs: Any) -> None:
        """Look at the training set before the first step."""
        training = self.training
        with torch.no_grad():
            batch = convert_batch(
                Batch.from_data_list([graphs[0]]), self._model_dtype(), self.device
            )
            self.eval()._sums(batch.to(self.device))
        self.train(training)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        sums = self._record("train", batch)
        loss = sums["loss"].sum() / (sums["count"] > 0).sum().clamp(min=1)
        if not loss.isfinite():
            raise ValueError("the loss is not finite: check the features, or lower learning_rate")
        return loss

    def validation_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._record("val", batch, dataloader_idx)

    def test_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._record("test", batch, dataloader_idx)
        # Left to the epoch's end, each test set's metrics would be printed under all of them.
        if batch_idx + 1 == self.trainer.num_test_batches[dataloader_idx]:
            self._report("test")

    def predict_step(
        self, batch: Batch, batch_idx: int, dataloader_idx: int = 0
    ) -> dict[str, list[Any]]:
        graph = _graph_of_rows(batch, self.level).tolist()
        names = batch.name if "name" in batch else [""] * batch.num_graphs
        table = {"name": [names[index] for index in graph]}
        if (key := f"{self.level}_id") in batch:
            ids = batch[key]
            if key in getattr(batch, TEXTS, ()):
                ids = [text_values(batch, key)]
            table[key] = ids.tolist() if isinstance(ids, Tensor) else [i for p in ids for i in p]
        return table | self.columns(self(batch), batch.y)

    def on_train_epoch_end(self) -> None:
        self._report("train")

    def on_validation_epoch_end(self) -> None:
        self._report("val")

    def on_test_epoch_end(self) -> None:
        self._report("test")

    def configure_optimizers(self) -> Any:
        # In float16 the usual epsilon is zero, and so is the square of a small gradient.
        eps = 1e-3 if self._model_dtype() == torch.float16 else 1e-8
        optimizer = torch.optim.AdamW(
            self.parameters(),
            self.learning_rate,
            eps=eps,
            weight_decay=self.weight_decay,
            foreach=True,
        )
        steps = self.trainer.estimated_stepping_batches
        if not 0 < steps < math.inf:
            return optimizer

        def factor(step: int) -> float:
            rise = min(1, (step + 1) / (_WARM_UP * steps))
            return rise * (1 + math.cos(math.pi * step / steps)) / 2

        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: checkpoints.Source,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """Load a checkpoint, after checking that it is ours and names only trusted code."""
        weights_only = weights_only is not False
        checkpoint = checkpoints.read_checkpoint(checkpoint_path, weights_only)
        checkpoints.check_format(checkpoint)
        checkpoints.check_imports(checkpoint, [f"{cls.__module__}.{cls.__name__}"], replaced=kwargs)
        source: Any = checkpoint_path
        return super().load_from_checkpoint(
            source, map_location, hparams_file, strict, weights_only, **kwargs
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[checkpoints.MARK] = {
            "format": checkpoints.CHECKPOINT_FORMAT,
            "classes": self.classes,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.check_format(checkpoint)
        saved = checkpoint[checkpoints.MARK]
        if self.classes and saved["classes"] and self.classes != saved["classes"]:
            raise ValueError(f"the checkpoint has classes {saved['classes']}, not {self.classes}")
        self.classes = saved["classes"] or self.classes

    def _model_dtype(self) -> torch.dtype:
        dtypes = (weight.dtype for weight in self.model.parameters())
        return next(
            (dtype for dtype in dtypes if dtype.is_floating_point), cast(torch.dtype, self.dtype)
        )

    def _sums(self, batch: Batch) -> Sums:
        graph = _graph_of_rows(batch, self.level)
        if batch.y is None or batch.y.numel() != len(graph):
            raise ValueError(f"y must hold one target for each {self.level}: correct the level")
        return self.sums(self(batch), batch.y.flatten(), graph, batch.num_graphs)

    def _loaders(self, split: str) -> list[tuple[str, Any]]:
        """The split's loaders, each with the suffix of its metrics."""
        plural = "" if split == "train" else "s"
        loaders = getattr(self.trainer, f"{split}_dataloader{plural}")
        if isinstance(loaders, list | tuple):
            loaders = dict(enumerate(loaders)) if len(loaders) > 1 else loaders[0]
        if isinstance(loaders, Mapping):
            return [(f"/{name}", loader) for name, loader in loaders.items()]
        return [("", loaders)]

    def _record(self, split: str, batch: Batch, index: int = 0) -> Sums:
        sums, tallies = self._sums(batch), self._tallies[split]
        if index not in tallies:
            tallies[index] = Tally(self._loaders(split)[index][1])
        tallies[index].add(sums | {"graphs": sums["count"] > 0})
        return sums

    def _report(self, split: str) -> None:
        for index, tally in self._tallies.pop(split, {}).items():
            totals, suffix = tally.totals(), self._loaders(split)[index][0]
            metrics = {"loss": totals["loss"] / totals["graphs"]} | self.metrics(totals)
            for name, value in metrics.items():
                self.log(
                    f"{split}_{name}{suffix}",
                    float(value),
                    prog_bar=name == "loss",
                    sync_dist=True,  # every process has this value already, unknown to Lightning
                    add_dataloader_idx=False,
                    batch_size=1,
                )


def _graph_of_rows(batch: Batch, level: Level) -> Tensor:
    if level == "graph":
        return torch.arange(batch.num_graphs, device=batch.batch.device)
    return batch.batch if level == "node" else batch.batch[batch.edge_index[0]]
