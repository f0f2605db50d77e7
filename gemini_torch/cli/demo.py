"""``gemini-linking demo``: a score, a gradient step, the transform and the report, with no data."""

import argparse
from pathlib import Path

from gemini_torch.cli.outputs import REPORT, check_outputs

STEP = 0.1  # the largest move of a node, in edge lengths
EDGES, THRESHOLD = 1500, 3.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", metavar="OUT.html", default="outputs/demo.html", help="(default %(default)s)"
    )


def run(args: argparse.Namespace) -> None:
    report = Path(args.report).expanduser()
    check_outputs(args, (report, REPORT))
    print("The first run compiles the kernels, which can take a minute.\n", flush=True)

    import gemini_torch as gt
    from gemini_torch.analysis import analyze_networks
    from gemini_torch.networks import step_lattices, vessel_network
    from gemini_torch.reports import write_report
    from gemini_torch.transforms import LinkingFeatures

    first, second = step_lattices(2)
    fixed = gt.segments(second.pos, second.edge_index)
    pos = first.pos.requires_grad_()
    lam = gt.linking_matrix(gt.segments(pos, first.edge_index), fixed)
    score = gt.unbalance_score(lam)
    print("1. The paper's step lattices of period 2")
    print(f"   linking matrix {lam.shape[0]} x {lam.shape[1]}, unbalance score {score:.6f}\n")

    score.backward()
    moved = pos.detach() - STEP * pos.grad / pos.grad.norm(dim=1).max()
    after = gt.unbalance_score(gt.linking_matrix(gt.segments(moved, first.edge_index), fixed))
    print(f"2. One gradient step, which moves no node by more than {STEP}")
    print(f"   unbalance score {score:.6f} -> {after:.6f}\n")

    vessels, transform = vessel_network(EDGES), LinkingFeatures()
    features = transform(vessels).edge_attr
    print(f"3. LinkingFeatures() on {EDGES:,} edges of synthetic vessels")
    print(f"   edge_attr {tuple(features.shape)}: {', '.join(transform.columns)}\n", flush=True)

    analysis = analyze_networks(vessels, threshold=THRESHOLD)
    write_report(analysis, report, "Synthetic vessels")
    print(f"4. Their edges of radius above {THRESHOLD:g} against the rest")
    print(f"   unbalance score {analysis.unbalance_score:.6f}, on {analysis.score_edges:,} edges")
    print(f"   global unbalance {analysis.global_unbalance:.6f}; open {report} in a browser")
