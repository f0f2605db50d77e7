"""The summaries as the commands print them."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from gemini_torch.analysis.headline import NAMED_EDGES
from gemini_torch.reports import wording
from gemini_torch.reports.summaries import Columns, Summary, change_table, null_table, survey_table
from gemini_torch.reports.wording import heading

SHOWN_ROWS, SHOWN_REGIONS, WIDTH = 10, 6, 100
_REMARKS = {
    "unbalance_score": "conflict of signs (0 to 1) in the most consistent part",
    "global_unbalance": "conflict of signs (0 to 1) over all edges",
    "centrality_mean": "strength of linking (0 or more) per edge",
    "centrality_max": "that of the most linked edge",
}


def print_analysis(summary: Summary) -> None:
    for network in summary["networks"]:
        print(f"{network['label']}: {_describe(network)}")
    print()
    _print_headline(summary)
    if 0 < summary["score_edges"] <= NAMED_EDGES:
        print("\nThe edges that carry the score")
        names = "network", "edge_id", "source", "target", "score_share"
        print_table({name: summary["score_carriers"][name] for name in names})
    for model, null in summary.get("null_models", {}).items():
        print(f"\nAgainst {null['samples']} networks of {model}: {wording.NULL_MEANINGS[model]}")
        print_table(null_table(summary, model))
    notes = [*summary["cautions"], *([wording.Z_SCORE] if "null_models" in summary else [])]
    if chains := summary.get("chains"):
        print("\nChains")
        _print_first_rows(chains, *chains)
        if (pairs := summary["chain_linking"]) is None:
            notes.append(wording.CHAINS_LEFT_OUT)
        elif pairs["linking_number"]:
            print("\nThe most linked pairs of chains")
            _print_first_rows(pairs, *pairs)
        if rings := summary.get("ring_pairs"):
            print(
                "\n{linked:,} pairs of rings are linked, and {touching:,} touch".format_map(rings)
            )
    if local := summary.get("local"):
        print(f"\nWithin a radius of {local['max_radius']:g}")
        print_facts({heading(key): value for key, value in local.items() if key != "max_radius"})
    _print_further(summary)
    if summary["tolerance"] is not None:
        notes.append(wording.error_note(summary["tolerance"], summary["measured_error"]))
    print_notes(notes)


def print_trajectory(summary: Summary) -> None:
    frames, changes = summary["frames"], change_table(summary)
    print(f"{len(frames['frame']):,} frames of {_describe(summary['network'])}\n")
    headed = {heading(name): column for name, column in frames.items()}
    _print_first_rows(headed, *headed)
    if changes["frame"]:
        print("\nRings that became linked or unlinked")
        _print_first_rows(changes, *changes)
    elif "linked_pairs" in frames:
        print("\nNo two rings became linked or unlinked.")


def print_sweep(summary: Summary, table: Columns, capped: bool) -> None:
    """``table`` is the ``sweep_table`` without null models, whose z-scores the summary gives."""
    nulls = summary["null_models"].items()
    print_table(table | {f"z_{model}": null["unbalance_score"]["z_score"] for model, null in nulls})
    scored = f"{len(summary['thresholds']):,} of {summary['possible_thresholds']:,} possible"
    scored += " (capped by --max-thresholds)" if capped else ""
    facts = {"network": _describe(summary["network"]), "thresholds": scored}
    print()
    print_facts(facts | {f"length-{summary['attribute']} r": summary["length_correlation"]})
    print_notes(summary["cautions"])


def print_survey(summary: Summary) -> None:
    print("{zones:,} zones: {resumed:,} from an earlier run, {failed:,} failed".format_map(summary))
    table = survey_table(summary)
    for name in "threshold", f"median {heading('score_edges')}":
        table[name] = [None if value is None else f"{value:g}" for value in table[name]]
    print_table(table)
    print_notes(summary["cautions"])


def print_shape(summary: Summary) -> None:
    facts = {
        heading(name): f"{_cell(summary[f'{name}_before'])} -> {_cell(summary[f'{name}_after'])}"
        for name in ("unbalance_score", "score_edges", "global_unbalance", "centrality_mean")
    }
    facts["edge lengths"] = f"changed by at most {summary['length_change']:.1%}"
    facts["nodes"] = f"moved by at most {summary['largest_move']:.4g}"
    goal = "global_unbalance" if summary["measure"] == "global" else "unbalance_score"
    remarks = {heading(goal): f"({summary['steps']} steps)"}
    remarks[heading("centrality_mean")] = "(the strength of linking, which unbalance ignores)"
    print_facts(facts, remarks)


def _print_headline(summary: Summary) -> None:
    facts, remarks = {"shape": "{} x {}".format(*summary["shape"])}, {}
    error = summary["measured_error"]
    if error or summary["matrix_free"]:
        remarks["shape"] = "(approximate)" if error else "(matrix-free)"
    caveat = "" if error is None else f"(measured error {error:.2g}) "
    for name, remark in _REMARKS.items():
        facts[heading(name)] = summary[name]
        remarks[heading(name)] = caveat + remark
    edges = sum(network["edges"] for network in summary["networks"])
    facts["score edges"] = f"{summary['score_edges']:,}"
    remarks["score edges"] = f"of the {edges:,} edges carry 90% of the score"
    if summary["softening"]:
        facts["softening"] = f"{summary['softening']:g}"
    print_facts(facts, remarks)


def _describe(network: Summary) -> str:
    regions = [f"{name} {nodes:,}" for name, nodes in network["regions"].items()]
    shown = f"; nodes by region: {wording.first_few(regions, SHOWN_REGIONS)}" if regions else ""
    return wording.size_text(network) + shown


def _print_further(summary: Summary) -> None:
    if best := summary.get("orientation"):
        pairs = summary["negative_pairs"]
        print(f"\nOrientation ({best['method']})")
        names = "frustration", "lower_bound", "total_linking", "solutions"
        facts = {name.replace("_", " "): best[name] for name in names}
        facts[f"pairs below {pairs['below']:g}"] = pairs["count"]
        facts["edges in those pairs"] = sum(map(len, pairs["implicated_edges"]))
        print_facts(facts)
        _print_first_rows(pairs, "first_edge", "second_edge", "linking")
    if removal := summary.get("removal"):
        print(f"\nEdge removal (from {removal['from']})")
        print_table({name: column for name, column in removal.items() if name != "from"})
    if grid := summary.get("removal_grid"):
        print("\nScore by edges removed from the first network (rows) and the second (columns)")
        columns = {str(removed): scores for removed, scores in enumerate(zip(*grid, strict=True))}
        print_table({"": range(len(grid)), **columns})
    if loops := summary.get("cycle_linking"):
        print(f"\nCycle linking ({wording.cycles_title(loops['basis'])})")
        facts = {"cycles": "{} x {}".format(*loops["shape"])}
        facts["linked pairs"] = len(loops["linking_number"])
        facts["touching pairs"] = loops["touching_pairs"]
        print_facts(facts)
        _print_first_rows(loops, "first_cycle", "second_cycle", "linking_number")
        if loops["linking_number"]:
            print("--report and --json give the edges of these cycles.")


def _print_first_rows(columns: dict[str, Any], *names: str) -> None:
    if rows := len(columns[names[0]]):
        print_table({name: columns[name][:SHOWN_ROWS] for name in names})
    if rows > SHOWN_ROWS:
        print(f"and {rows - SHOWN_ROWS:,} more; see --json")


def print_json(summary: Mapping[str, Any]) -> None:
    print(json.dumps(summary, allow_nan=False))


def print_notes(notes: Sequence[str]) -> None:
    for note in notes:
        print(
            "\n" + textwrap.fill(note, WIDTH, initial_indent="Note: ", subsequent_indent="      ")
        )


def print_files(files: Sequence[Any]) -> None:
    if files:
        print(f"\nwrote {', '.join(map(str, files))}")


def print_table(columns: Mapping[str, Sequence[Any]]) -> None:
    cells = [[name, *map(_cell, column)] for name, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells, strict=True):
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def print_facts(facts: Mapping[str, Any], remarks: Mapping[str, str] | None = None) -> None:
    """A line for each value, with its name before it and any remark after it."""
    remarks = remarks or {}
    width, room = max(map(len, facts)), max((len(_cell(facts[key])) for key in remarks), default=0)
    for name, value in facts.items():
        print(f"{name.ljust(width)}  {_cell(value).ljust(room)}  {remarks.get(name, '')}".rstrip())


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6f}" if value == 0 or abs(value) >= 1e-3 else f"{value:.6g}"
    return "-" if value is None else str(value)
