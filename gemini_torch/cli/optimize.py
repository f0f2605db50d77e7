"""``gemini-linking optimize``: move nodes, and write the new network and a picture."""

import argparse
import difflib
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gemini_torch.cli import analysis_options as shared
from gemini_torch.cli.inputs import add_input_arguments, pair_tables, read_inputs
from gemini_torch.cli.outputs import NETWORK, PICTURE, check_outputs

if TYPE_CHECKING:
    from torch import Tensor
    from torch_geometric.data import Data

# Passed on where given, so that the defaults are the library's.
SETTINGS = (
    *("threshold", "goal", "length_tolerance", "forbid_crossing"),
    *("clearance", "steps", "step_size", "seed", "measure", "attribute", "softening"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, other=True, required=False)  # a config or an example can stand in
    switch: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
    add = parser.add_argument
    add("--config", metavar="YAML", help="a file of these options; the command line overrides it")
    add("--example", choices=["step", "ladder"], help="the paper's period-2 lattices, for FILE")
    add("--threshold", metavar="C", type=float, help="score radii above C against the rest")
    add("--goal", type=_goal, help="lower (default), raise, or a score to reach")
    add(
        "--measure",
        choices=["score", "global"],
        help="what to change: the unbalance score (default), or the global unbalance, which a few "
        "edges cannot lower by themselves",
    )
    shared.add_common_arguments(parser, defaults=False)

    add = parser.add_argument_group("limits").add_argument
    add("--length-tolerance", metavar="SHARE", type=float, help="of each edge (default 0.1)")
    add("--forbid-crossing", **switch, help="let no edge pass through another")
    add("--clearance", metavar="LENGTH", type=float, help="default 2%% of the median edge length")
    add("--pin", metavar="ID", action="append", help="fix this node of FILE; may be repeated")
    add("--pin-other", metavar="ID", action="append", help="the same for OTHER")
    add("--pin-ends", **switch, help="fix every node with one edge, such as inlets and outlets")
    add("--pin-network", choices=["first", "second"], help="fix one of two networks entirely")

    add = parser.add_argument_group("search").add_argument
    add("--steps", metavar="N", type=int, help="default 200")
    add("--step-size", metavar="SHARE", type=float, help="of the median edge length (default 0.05)")

    add = parser.add_argument_group("results").add_argument
    add("--output", "-o", metavar="OUT", help=f"the new network: {', '.join(NETWORK)}")
    add("--picture", metavar="OUT", help=f"{', '.join(PICTURE)} (default: OUT as .png)")
    add("--json", **switch, help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    if args.config is not None:
        args = _with_config(args)
    if (args.file is None) == (args.example is None):
        raise ValueError("give either FILE or --example")
    pair_tables(args)
    shared.refuse_idle_attribute(args)
    outputs, picture = _output_paths(args)
    device = shared.choose_device(args.device or "cpu")

    from gemini_torch.analysis.shape import optimize_shape
    from gemini_torch.io import write_network
    from gemini_torch.networks import ladder_lattices, step_lattices
    from gemini_torch.reports import summaries, text
    from gemini_torch.support import atomic_path
    from gemini_torch.viz.shape import shape_figure

    if args.example:
        networks = list((step_lattices if args.example == "step" else ladder_lattices)(2))
    else:
        networks = read_inputs(args)
    settings = {name: value for name in SETTINGS if (value := getattr(args, name)) is not None}
    settings |= _pins(args, networks) | dict(zip(("first", "second"), networks, strict=False))
    result = optimize_shape(**settings, device=device)
    files = [
        file
        for data, output in zip(result.after, outputs, strict=True)
        for file in write_network(data, output)
    ]
    with atomic_path(picture) as scratch:
        shape_figure(result).savefig(scratch, dpi=130)
    if not isinstance(result.goal, str) and not result.reached:
        advice = "allow more steps or looser limits"
        warnings.warn(f"the target {result.goal:g} was not reached: {advice}", stacklevel=1)
    summary, names = summaries.shape_summary(result), [str(file) for file in (*files, picture)]
    if args.json:
        text.print_json(summary | {"files": names})
    else:
        text.print_shape(summary)
        text.print_files(names)


def _goal(text: str) -> str | float:
    try:
        return text if text in ("lower", "raise") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected lower, raise or a score, got {text!r}"
        ) from None


def _with_config(args: argparse.Namespace) -> argparse.Namespace:
    """Fill the options not given from the config, whose values pass through the same parser."""
    import yaml

    try:
        # BaseLoader leaves every value as text, so that a node id such as 010 stays as written.
        config = yaml.load(Path(args.config).read_bytes(), yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise ValueError(f"{args.config}: is not valid YAML: {error}") from None
    if not isinstance(config, dict):
        raise ValueError(f"{args.config}: must hold lines such as 'goal: lower'")
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False)
    add_arguments(parser)
    actions = {action.dest: action for action in parser._actions if action.dest != "config"}
    merged = argparse.Namespace(**vars(args))
    for key, value in config.items():
        if (action := actions.get(key.replace("-", "_"))) is None:
            hint = difflib.get_close_matches(key, actions, 1)
            advice = f"did you mean {hint[0]}?" if hint else f"the keys are {', '.join(actions)}"
            raise ValueError(f"{args.config}: unknown key {key!r}; {advice}")
        try:
            parsed = _config_value(parser, action, value)
        except (ValueError, argparse.ArgumentError) as error:
            raise ValueError(f"{args.config}: {key}: {getattr(error, 'message', error)}") from None
        # An input named on the command line replaces the config's as a whole.
        replaced = (args.file or args.example) and action.dest in ("file", "other", "example")
        if getattr(args, action.dest) is None and not replaced:
            setattr(merged, action.dest, parsed)
    return merged


def _config_value(parser: argparse.ArgumentParser, action: argparse.Action, value: Any) -> Any:
    if value in ("", "null", "~"):
        return None
    repeatable = isinstance(action, argparse._AppendAction)
    items = value if repeatable and isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in items):
        raise ValueError("expected a list of values" if repeatable else "expected one value")
    if isinstance(action, argparse.BooleanOptionalAction):
        if value.lower() not in ("true", "false", "yes", "no"):
            raise ValueError(f"expected true or false, got {value!r}")
        return value.lower() in ("true", "yes")
    if not action.option_strings:
        return value
    words = [f"{action.option_strings[0]}={item}" for item in items]
    if action.nargs == 3:
        words = [action.option_strings[0], *items]
    return getattr(parser.parse_args(words), action.dest)


def _output_paths(args: argparse.Namespace) -> tuple[list[Path], Path]:
    if args.output is None:
        raise ValueError("say where the new network goes, such as --output optimized.csv")
    output = Path(args.output).expanduser()
    check_outputs(args, (output, NETWORK))
    picture = Path(args.picture).expanduser() if args.picture else output.with_suffix(".png")
    outputs = [output]
    if args.other or args.example:
        outputs = [output.with_stem(f"{output.stem}_{name}") for name in ("first", "second")]
    check_outputs(args, (picture, PICTURE), *((path, NETWORK) for path in outputs))
    return outputs, picture


def _pins(args: argparse.Namespace, networks: list["Data"]) -> dict[str, "Tensor"]:
    import torch

    if len(networks) == 1 and (args.pin_other or args.pin_network):
        raise ValueError("--pin-other and --pin-network need two networks")
    sides = ("first", "pinned", args.pin), ("second", "pinned_second", args.pin_other)
    masks = {}
    for data, (name, argument, ids) in zip(networks, sides, strict=False):
        mask = data.edge_index.new_full(
            (len(data.pos),), args.pin_network == name, dtype=torch.bool
        )
        if args.pin_ends:
            mask |= data.edge_index.flatten().bincount(minlength=len(mask)) == 1
        known = data.get("node_id", range(len(mask)))
        known = known.tolist() if isinstance(known, torch.Tensor) else known
        rows = {str(node): row for row, node in enumerate(known)}
        for node in ids or []:
            if node not in rows:
                raise ValueError(
                    f"cannot pin {node!r}: the {name} network has no node with that id "
                    f"(its first is {known[0]!r} and its last {known[-1]!r})"
                )
            mask[rows[node]] = True
        masks[argument] = mask
    return masks
