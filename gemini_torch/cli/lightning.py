"""``fit``, ``validate``, ``test`` and ``predict``: Lightning's own command line."""

import pkgutil
import re
import sys
import warnings
from argparse import ArgumentError
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI, SaveConfigCallback

from gemini_torch.cli import PROGRAM
from gemini_torch.training import (
    GraphDataModule,
    NetworkWriter,
    Positions,
    PredictionWriter,
    checkpoints,
)
from gemini_torch.training.task import Task

# Advice that does not fit graphs held in memory, and notices that libraries owe each other.
_NOISE = (
    ".*does not have many workers",
    ".*is smaller than the logging interval",
    r".*isinstance\(treespec, LeafSpec\)",
    r".*Using `DistributedSampler` with the dataloaders",
    "Total length of `list` across ranks is zero",  # no validation set
)
_PADDING = re.compile(
    r"Does not validate against|Subtypes:|Errors:|Given value|Expected a <class 'NoneType'>"
)


def run(words: Sequence[str]) -> LightningCLI:
    """Run a whole argument list, such as ``["fit", "--config", "a.yaml"]``."""
    logger = {"class_path": "lightning.pytorch.loggers.CSVLogger", "init_args": {"save_dir": "."}}
    saved = "config.yaml" if words[0] == "fit" else f"config_{words[0]}.yaml"
    with _as_command(words), warnings.catch_warnings():
        for message in _NOISE:
            warnings.filterwarnings("ignore", message)
        if words[0] != "fit":  # it is about saving checkpoints
            warnings.filterwarnings("ignore", "The dirpath has changed")
        for module in "jsonargparse", "lightning.pytorch.cli":
            warnings.filterwarnings("ignore", category=DeprecationWarning, module=module)
        try:
            return _CLI(
                save_config_callback=_SaveConfig,
                save_config_kwargs={"overwrite": True, "config_filename": saved},
                trainer_defaults={"logger": logger},
                parser_kwargs={"prog": PROGRAM},
            )
        except ArgumentError as error:  # the config has been parsed, so it is the checkpoint's
            raise ValueError(f"the checkpoint's model cannot be rebuilt: {_gist(error)}") from error


@contextmanager
def _as_command(words: Sequence[str]) -> Iterator[None]:
    """Let configs name the user's own modules, and DDP repeat the words in its processes."""
    argv, folder = sys.argv, str(Path.cwd())
    sys.argv = [argv[0], *words]
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.argv = argv
        sys.path.remove(folder)


def _gist(error: Exception) -> str:
    """jsonargparse's message, without its list of every type that a value failed to be."""
    lines = [line.strip().removeprefix("- ") for line in str(error).splitlines()]
    gist = " ".join(line for line in lines if not _PADDING.match(line))
    return re.sub(r'Parser key "(.*?)":', r"\1:", gist) or str(error)


def _check_checkpoint(command: str, config: Any) -> None:
    if config.weights_only is None:
        config.weights_only = True
    path = config.ckpt_path
    if path is None:
        if command != "fit":
            raise ValueError(f"{command} needs trained weights: add --ckpt_path FILE.ckpt")
        return
    # Of these Lightning loads only the state, and without a "last" it goes on with fresh weights.
    is_indirect = "://" in str(path) or (command == "fit" and path in ("last", "hpc"))
    if is_indirect and not Path(path).is_file():
        return
    with Path(path).open("rb"):  # for the system's own message
        checkpoint = checkpoints.read_checkpoint(Path(path))
    try:
        # A LightningModule of the user's own writes no mark.
        kind = pkgutil.resolve_name(config.model.class_path)
        if isinstance(kind, type) and issubclass(kind, Task):
            checkpoints.check_format(checkpoint)
        checkpoints.check_imports(checkpoint, set(checkpoints.strings_in(config.as_dict())))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _SaveConfig(SaveConfigCallback):
    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        # Without a logger it would land in the working folder, perhaps on the user's own config.
        if trainer.logger is not None:
            super().setup(trainer, pl_module, stage)


class _CLI(LightningCLI):
    _list_metrics = False

    def init_parser(self, **kwargs: Any) -> LightningArgumentParser:
        return super().init_parser(exit_on_error=False, **kwargs)

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        if sys.argv[1] == "predict":
            parser.add_argument(
                "--output",
                type=str | None,
                help="The table of predictions, or for the task Positions the folder of networks. "
                "By default it is in the run's folder.",
            )
            parser.add_argument(
                "--suffix",
                type=str,
                default=".csv",
                help="The format of the networks of Positions: .csv, .tsv, .parquet or .vtp.",
            )

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        try:
            super().parse_arguments(parser, args)
        except ArgumentError as error:
            advice = f"correct the config or the option (see {PROGRAM} {sys.argv[1]} --help)"
            raise ValueError(f"{_gist(error)}: {advice}") from error
        # Lightning's next step imports whatever the checkpoint names.
        command = self.config.subcommand
        _check_checkpoint(command, self.config[command])

    def instantiate_classes(self) -> None:
        try:
            super().instantiate_classes()
        except ValueError as error:
            raise ValueError(_gist(error)) from error
        # Task knows by a private key of Lightning's that its model came from a config.
        has_model = "model.init_args.model" in self.config[str(self.subcommand)]
        if isinstance(self.model, Task) and has_model and "model" not in self.model.hparams:
            raise RuntimeError(
                "with this version of Lightning, checkpoints would lack the model's settings: "
                "upgrade gemini-linking"
            )

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        # Bad data stops the run here, before there is a log folder or a second process.
        if isinstance(self.datamodule, GraphDataModule):
            self.datamodule.needs_labels = getattr(self.model, "needs_labels", True)
            self.datamodule.setup(str(self.subcommand))
            if self.subcommand == "test" and isinstance(self.datamodule.splits.test, dict):
                # Lightning's table has a column for each test set, and cuts their names short.
                self._list_metrics = self.config_init.test.verbose
                self.config_init.test.verbose = False
        if self.subcommand == "predict" and isinstance(self.model, Task):
            callbacks = self.config_init.predict.trainer.callbacks or []
            callbacks = callbacks if isinstance(callbacks, list) else [callbacks]
            output, suffix = self.config.predict.output, self.config.predict.suffix
            of_networks = isinstance(self.model, Positions)
            writer = NetworkWriter(output, suffix) if of_networks else PredictionWriter(output)
            kwargs["callbacks"] = [*callbacks, writer]
        return super().instantiate_trainer(**kwargs)

    def after_test(self) -> None:
        if self._list_metrics and self.trainer.is_global_zero:
            from gemini_torch.reports.text import print_facts

            print_facts({name: float(x) for name, x in self.trainer.callback_metrics.items()})
