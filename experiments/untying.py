"""How often examples/untie_knot.py succeeds, against moving in a random direction instead.

python -m experiments.untying
"""

import argparse
import statistics

import torch

from examples.untie_knot import bond_lengths, movement, untie, uphill
from experiments.benchmark.measure import real_file
from gemini_torch.io import read_network
from gemini_torch.networks import closure_knots, knot_type, random_knots
from gemini_torch.support import progress

ALLOWED = 0.2  # bond lengths RMS


def random_slope(points: torch.Tensor, closed: bool, free: torch.Tensor) -> torch.Tensor:
    """One direction until a step is refused, which goes further than a new one at every step."""
    generator = torch.Generator().manual_seed(int(free.sum()))
    return torch.randn(points.shape, dtype=points.dtype, generator=generator)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the polygons")
    knots = random_knots(100, ["3_1"], edges=64, seed=parser.parse_args().seed)[:, 0]
    path = real_file("knots/knotprot/1uak_A.xyz")
    for name, slope in (("Gradient", uphill), ("Random direction", random_slope)):
        moves, strain = [], 0.0
        for knot in progress(knots, name):
            loose = untie(knot, True, slope)
            strain = max(strain, float((bond_lengths(loose, True) - 1).abs().max()))
            if knot_type(loose) == "0_1" and (move := movement(knot, loose, True)) < ALLOWED:
                moves.append(move)
        print(
            f"{name}: {len(moves)} of {len(knots)} trefoils untied within {ALLOWED}, by a mean of "
            f"{statistics.mean(moves):.3f} bond lengths; bonds kept to {strain:.0e}"
        )
        if path:
            protein = read_network(path, format="curves").pos.double()
            loose = untie(protein, False, slope)
            before, after = (closure_knots(chain).get("0_1", 0) for chain in (protein, loose))
            print(
                f"  1uak: {before:.0%} of 100 closures unknotted before and {after:.0%} after, "
                f"by {movement(protein, loose, False):.3f} bond lengths"
            )


if __name__ == "__main__":
    main()
