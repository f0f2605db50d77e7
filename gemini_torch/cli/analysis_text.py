"""What ``analyze`` prints, from the same summary as its JSON."""

from typing import Any

from gemini_torch.cli import outputs
from gemini_torch.cli.analysis_options import describe

SHOWN_ROWS = 10


def print_analysis(summary: dict[str, Any]) -> None:
    from gemini_torch.analysis import explain

    for network in summary["networks"]:
        print(f"{network['label']}: {describe(network)}")
    print()
    _print_headline(summary)
    if 0 < summary["score_edges"] <= explain.NAMED_EDGES:
        print("\nThe edges that carry the score")
        names = "network", "edge_id", "source", "target", "score_share"
        outputs.print_table({name: summary["score_carriers"][name] for name in names})
    for model, null in summary.get("null_models", {}).items():
        print(f"\nAgainst {null['samples']} networks of {model}: {explain.NULL_MEANINGS[model]}")
        table = {"": [title.lower() for title in explain.TITLES.values()]}
        table["real"] = [summary[measure] for measure in explain.TITLES]
        for key in "mean", "std", "z_score":
            table[key] = [null[measure][key] for measure in explain.TITLES]
        outputs.print_table(table)
    notes = summary["cautions"] + [explain.Z_SCORE] * ("null_models" in summary)
    if chains := summary.get("chains"):
        print("\nChains")
        _print_first_rows(chains, *chains)
        if (pairs := summary["chain_linking"]) is None:
            notes.append(explain.CHAINS_LEFT_OUT)
        elif pairs["linking_number"]:
            print("\nThe most linked pairs of chains")
            _print_first_rows(pairs, *pairs)
    _print_further(summary)
    if summary["tolerance"] is not None:
        notes.append(explain.error_note(summary["tolerance"], summary["measured_error"]))
    outputs.print_notes(notes)


def _print_headline(summary: dict[str, Any]) -> None:
    held = "approximate" if summary["measured_error"] else "matrix-free" * summary["matrix_free"]
    facts = {
        "shape": "{} x {}".format(*summary["shape"]),
        "unbalance score": summary["unbalance_score"],
        "score edges": f"{summary['score_edges']:,}",
        "global unbalance": summary["global_unbalance"],
        "mean centrality": summary["centrality_mean"],
        "max centrality": summary["centrality_max"],
    }
    remarks = {
        "unbalance score": "conflict of signs (0 to 1) in the most consistent part",
        "global unbalance": "conflict of signs (0 to 1) over all edges",
        "mean centrality": "strength of linking (0 or more) per edge",
        "max centrality": "that of the most linked edge",
    }
    if (error := summary["measured_error"]) is not None:
        remarks = {name: f"(measured error {error:.2g}) {text}" for name, text in remarks.items()}
    edges = sum(network["edges"] for network in summary["networks"])
    remarks["score edges"] = f"of the {edges:,} edges carry 90% of the score"
    if held:
        remarks["shape"] = f"({held})"
    if summary["softening"]:
        facts["softening"] = f"{summary['softening']:g}"
    outputs.print_facts(facts, remarks)


def _print_further(summary: dict[str, Any]) -> None:
    if best := summary.get("orientation"):
        pairs = summary["negative_pairs"]
        print(f"\nOrientation ({best['method']})")
        names = "frustration", "lower_bound", "total_linking", "solutions"
        facts = {name.replace("_", " "): best[name] for name in names}
        facts[f"pairs below {pairs['below']:g}"] = pairs["count"]
        facts["edges in those pairs"] = sum(map(len, pairs["implicated_edges"]))
        outputs.print_facts(facts)
        _print_first_rows(pairs, "first_edge", "second_edge", "linking")
    if removal := summary.get("removal"):
        print(f"\nEdge removal (from {removal['from']})")
        outputs.print_table({name: column for name, column in removal.items() if name != "from"})
    if grid := summary.get("removal_grid"):
        print("\nScore by edges removed from the first network (rows) and the second (columns)")
        columns = {str(removed): scores for removed, scores in enumerate(zip(*grid, strict=True))}
        outputs.print_table({"": range(len(grid)), **columns})
    if loops := summary.get("cycle_linking"):
        print(f"\nCycle linking ({loops['basis']} basis)")
        facts = {"cycles": "{} x {}".format(*loops["shape"])}
        facts["linked pairs"] = len(loops["linking_number"])
        facts["touching pairs"] = loops["touching_pairs"]
        outputs.print_facts(facts)
        _print_first_rows(loops, "first_cycle", "second_cycle", "linking_number")


def _print_first_rows(columns: dict[str, Any], *names: str) -> None:
    if rows := len(columns[names[0]]):
        outputs.print_table({name: columns[name][:SHOWN_ROWS] for name in names})
    if rows > SHOWN_ROWS:
        print(f"and {rows - SHOWN_ROWS:,} more; see --json")
