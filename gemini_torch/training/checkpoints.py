"""Check a checkpoint before anything that it names is imported or built."""

import importlib.util
import inspect
import os
import pickle
import pkgutil
import re
import sys
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import fsspec
import torch
import torch_geometric
import yaml
from torch_geometric.transforms import BaseTransform

CHECKPOINT_FORMAT = 1
MARK = "gemini_torch"
TRUSTED = "GEMINI_TRUSTED_MODULES"
Source = str | os.PathLike[str] | IO[bytes]

_LIBRARIES = ("torch", "torch_geometric", "gemini_torch")
# The libraries also hold classes that open files or start programs when they are built.
_PARTS = (
    torch.nn.Module,
    torch.optim.Optimizer,
    torch.optim.lr_scheduler.LRScheduler,
    BaseTransform,
)
_SETTINGS = ("hyper_parameters", "hparams", "module_arguments")  # Lightning reads all three
_INSTANTIATOR = "lightning.pytorch.cli.instantiate_module"
_DOTTED = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+")
_DEEPEST = 50
_LONGEST_CONFIG = 2**20  # bytes


def read_checkpoint(source: Source, weights_only: bool = True) -> dict[str, Any]:
    """The contents of a file, a URL or an open file, which is left where it was."""
    if isinstance(source, str | os.PathLike):
        with fsspec.open(os.fspath(source), "rb", expand=False) as file:
            return _load(file, source, weights_only)
    place = source.tell()
    try:
        return _load(source, "the checkpoint", weights_only)
    finally:
        source.seek(place)


def _load(file: IO[bytes], name: object, weights_only: bool) -> dict[str, Any]:
    cause = f"{name}: is damaged, or is not a checkpoint of plain weights and settings"
    try:
        checkpoint = torch.load(file, map_location="cpu", weights_only=weights_only)
    except (pickle.UnpicklingError, EOFError, RuntimeError, OSError, LookupError) as error:
        raise ValueError(cause) from error
    if not isinstance(checkpoint, dict):
        raise ValueError(cause)
    return checkpoint


def check_format(checkpoint: Mapping[str, Any]) -> None:
    """Refuse a checkpoint that none of our tasks wrote, or that a later release did."""
    saved = checkpoint.get(MARK)
    if not (isinstance(saved, dict) and isinstance(saved.get("format"), int)):
        raise ValueError("the checkpoint was not written by a task of gemini_torch")
    if saved["format"] > CHECKPOINT_FORMAT:
        raise ValueError(f"the checkpoint has format {saved['format']}: upgrade gemini-linking")


def check_imports(
    checkpoint: Mapping[str, Any], named: Collection[str] = (), replaced: Collection[str] = ()
) -> None:
    """Refuse a checkpoint whose settings name code that the user has not chosen to trust.

    Args:
        named: The texts in the user's config. The modules that they name are trusted too.
        replaced: Settings for which the caller has values of its own.
    """
    for key in _SETTINGS:
        settings = checkpoint.get(key, {})
        if not isinstance(settings, dict):
            raise ValueError(f"the checkpoint's {key} are not a table of settings")
        for path in _import_paths({k: v for k, v in settings.items() if k not in replaced}):
            if path != _INSTANTIATOR and path not in named and not _is_trusted(path, named):
                raise ValueError(
                    f"the checkpoint asks for {path}, which is not a layer of torch, PyG or "
                    "gemini_torch, nor from the working directory or a module that the config "
                    f"names. If you trust it, set {TRUSTED}={path.rpartition('.')[0]}"
                )


def strings_in(value: object, depth: int = 0) -> Iterator[str]:
    """Every text among nested settings."""
    if depth > _DEEPEST:
        raise ValueError("the settings are nested without end")
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple | set):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from strings_in(item, depth + 1)


def _import_paths(settings: object) -> Iterator[str]:
    """All that the config parser might import, which depends on types that are unknown here."""
    waiting, seen = list(strings_in(settings)), set()
    while waiting:
        if (value := waiting.pop()) in seen:
            continue
        seen.add(value)
        if _DOTTED.fullmatch(value) and _can_import(value.partition(".")[0]):
            yield value
        # The parser may read a text as YAML, or as the name of a YAML file.
        for text in value, _contents(value):
            try:
                waiting += strings_in(yaml.safe_load(text))
            except (yaml.YAMLError, ValueError, RecursionError):
                waiting += [match[0] for match in _DOTTED.finditer(text)]


def _contents(name: str) -> str:
    try:
        path = Path(name).expanduser()
        is_config = path.is_file() and path.stat().st_size <= _LONGEST_CONFIG
        return path.read_text(encoding="utf-8") if is_config else ""
    except (OSError, ValueError, RuntimeError):
        return ""


def _can_import(package: str) -> bool:
    return package in sys.modules or importlib.util.find_spec(package) is not None


def _is_trusted(path: str, named: Collection[str]) -> bool:
    listed = [name.strip() for name in os.environ.get(TRUSTED, "").split(",")]
    if any(f"{path}.".startswith(f"{name}.") for name in listed):
        return True
    package, module = path.partition(".")[0], path.rpartition(".")[0]
    is_named = any(module == other.rpartition(".")[0] for other in named)
    if ".__" in path or not (package in _LIBRARIES or is_named or _is_local(package)):
        return False
    try:
        thing = pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        return True  # there is nothing to build, and the parser will say so if it matters
    # A trusted module also holds whatever it has imported.
    home = thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", None)
    home = (home or type(thing).__module__).partition(".")[0]
    if home in _LIBRARIES:
        return _is_part_of_a_model(thing)
    return home == package or _is_local(home)


def _is_part_of_a_model(thing: Any) -> bool:
    if inspect.isclass(thing):
        # PyG's Sequential turns its arguments into source code.
        return issubclass(thing, _PARTS) and not issubclass(thing, torch_geometric.nn.Sequential)
    name = getattr(thing, "__name__", "")
    is_layer = not name.startswith("_") and hasattr(torch.nn.functional, name)
    return isinstance(thing, torch.dtype) or (inspect.isroutine(thing) and is_layer)


def _is_local(package: str) -> bool:
    """Whether it lies directly in the working directory, which may also hold an environment."""
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # a running script has no spec
        return package == "__main__"
    if spec is None:
        return False
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    folders = {Path(str(place)).parent.resolve() for place in places}
    # In a clone, our own reference models lie beside the package.
    is_ours = package == "models" and folders == {Path(__file__).resolve().parents[2]}
    return folders == {Path.cwd().resolve()} or (is_ours and (folders.pop() / "configs").is_dir())
