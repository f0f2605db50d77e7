"""The entry point: choose a command, and turn failures into one line on stderr.

A command is a module with ``add_arguments(parser)`` and ``run(args)``. It imports anything heavy
inside ``run``, so that ``--help`` is instant.
"""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from gemini_torch import __version__
from gemini_torch.cli import PROGRAM

COMMANDS = {
    "demo": "a short tour that needs no data",
    "init": "write configs and models to start training from",
    "analyze": "score one or two networks",
    "sweep": "score a network at every threshold on its radii",
    "survey": "score a large network zone by zone",
    "optimize": "move nodes to change the unbalance score",
    "check": "test and time the back ends on this machine",
}
# LightningCLI parses these itself.
LIGHTNING_COMMANDS = {
    "fit": "train a model from a Lightning config",
    "validate": "evaluate a checkpoint on the validation set",
    "test": "evaluate a checkpoint on the test set",
    "predict": "write a checkpoint's predictions",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            warnings.filterwarnings("ignore", ".*torch.jit.script")  # PyG's use, not the user's
            _dispatch(words)
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130
    except BrokenPipeError:
        # The reader left early, as `head` does; keep the final flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("GEMINI_TRACEBACK"):
            raise
        _report("error", _explain(error))
        return 1
    return 0


def _dispatch(words: list[str]) -> None:
    if words and words[0] in LIGHTNING_COMMANDS:
        importlib.import_module("gemini_torch.cli.lightning").run(words)
        return
    parser = _Parser(prog=PROGRAM, description="How spatial networks wind through each other.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in (COMMANDS | LIGHTNING_COMMANDS).items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            command = importlib.import_module(f"gemini_torch.cli.{name}")
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    args = parser.parse_args(words)
    args.run(args)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | ImportError | MemoryError):
        return str(error) or type(error).__name__
    return f"{type(error).__name__}: {error} (set GEMINI_TRACEBACK=1 to see where)"


def _report(kind: str, message: object) -> None:
    line = " ".join(part.strip() for part in str(message).splitlines())
    print(f"{PROGRAM}: {kind}: {line}", file=sys.stderr)
