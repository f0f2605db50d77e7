"""Write small simulations: rings in a box, of which two become linked."""

import numpy as np
import pytest

SIDE, BEADS = 8.0, 24


def rings(offset):
    """Two rings across the box's corner, wrapped. They are linked if the offset is below 2."""
    t = np.arange(BEADS) * 2 * np.pi / BEADS + 0.1
    flat, upright = [np.cos(t), np.sin(t), 0 * t], [offset + np.cos(t), 0 * t, np.sin(t)]
    return (np.concatenate([flat, upright], 1).T + 0.03) % SIDE


NODES = np.arange(2 * BEADS).reshape(2, -1)
BONDS = np.stack([NODES.ravel(), np.roll(NODES, -1, 1).ravel()], 1)
FRAMES = [rings(offset) for offset in (2.6, 2.3, 1.5, 1.2, 2.4)]


def write_data(path, pos=FRAMES[2], bonds=BONDS, style=""):
    lead = "{0} 1" if style == "atomic" else "{0} {1} 1"
    atoms = [
        f"{lead.format(k + 1, k // BEADS + 1)} {x} {y} {z} 0 0 0" for k, (x, y, z) in enumerate(pos)
    ]
    box = [f"0 {SIDE} {axis}lo {axis}hi" for axis in "xyz"]
    head = [
        "Two rings",
        "",
        f"{len(pos)} atoms",
        f"{len(bonds)} bonds",
        "1 atom types",
        "1 bond types",
    ]
    joins = [f"{k + 1} 1 {i + 1} {j + 1}" for k, (i, j) in enumerate(bonds)]
    title = f"Atoms # {style}" if style else "Atoms"
    path.write_text(
        "\n".join([*head, "", *box, "", title, "", *atoms[::-1], "", "Bonds", "", *joins, ""])
    )
    return path


def write_dump(path, frames=FRAMES, walls="pp pp pp"):
    lines = []
    for step, pos in enumerate(frames):
        lines += ["ITEM: TIMESTEP", str(100 * step), "ITEM: NUMBER OF ATOMS", str(len(pos))]
        lines += [f"ITEM: BOX BOUNDS {walls}", *[f"0 {SIDE}"] * 3, "ITEM: ATOMS id mol type x y z"]
        lines += [f"{k + 1} {k // BEADS + 1} 1 {x} {y} {z}" for k, (x, y, z) in enumerate(pos)][
            ::-1
        ]
    path.write_text("\n".join([*lines, ""]))
    return path


def write_trajectory(path, frames=FRAMES):
    """An XTC, TRR, DCD or GRO file."""
    mda = pytest.importorskip("MDAnalysis")
    universe = mda.Universe.empty(len(frames[0]), trajectory=True)
    universe.dimensions = [SIDE] * 3 + [90] * 3
    with mda.Writer(str(path), len(frames[0])) as writer:
        for number, pos in enumerate(frames):
            universe.atoms.positions, universe.trajectory.ts.time = pos, float(number)
            writer.write(universe.atoms)
    return path


def write_gsd(path, frames=FRAMES, tilt=0.0):
    hoomd = pytest.importorskip("gsd.hoomd")
    with hoomd.open(str(path), "w") as file:
        for step, pos in enumerate(frames):
            frame = hoomd.Frame()
            frame.configuration.step, frame.configuration.box = step, [SIDE] * 3 + [tilt, 0, 0]
            frame.particles.N, frame.particles.position = len(pos), pos
            frame.bonds.N, frame.bonds.group, frame.bonds.types = len(BONDS), BONDS, ["a"]
            file.append(frame)
    return path
