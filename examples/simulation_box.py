"""A simulation in a box

A simulated polymer lives in a *periodic box*. What leaves through one wall comes back through the
opposite one, so each ring has copies, called *images*, in all neighbouring boxes. Here we find the
linked rings of a simulation, and the moment at which two rings pass through each other. That
should never happen, so it points to a time step that is too long or a potential that is too soft.

Simulation files need the extra `md`, which `pip install '.[md]'` adds. One command then does it:

```sh
gemini-linking analyze run.dump --topology rings.data --report run.html -o run.csv
```

The rings come from the bonds in the topology file. A GRO file has none, so for GROMACS give a TPR.
"""

# %%
# ## The files
#
# A *topology* file lists the atoms and their bonds, and a *trajectory* gives their positions frame
# by frame. We write both as LAMMPS would, so skip this step if you have your own. Our two rings lie
# on either side of a wall, and the second drifts into the first.

from pathlib import Path

import matplotlib.pyplot as plt
import torch

import gemini_torch as gt
from gemini_torch.analysis import analyze_frames
from gemini_torch.io import read_frames, read_network
from gemini_torch.networks import find_chains
from gemini_torch.reports import write_trajectory_report
from gemini_torch.transforms import LinkingFeatures

SIDE, BEADS = 12, 16
turn = torch.arange(BEADS) * 2 * torch.pi / BEADS
ring = 2 * torch.stack([turn.cos(), turn.sin(), 0 * turn], 1)


def atom_lines(frame: int) -> str:
    other = ring[:, [0, 2, 1]] + torch.tensor([5.1 - 0.25 * frame, 0.3, 0])
    pos = (torch.cat([ring, other]) + torch.tensor([9, 6, 6])) % SIDE
    return "".join(f"{k + 1} {k // BEADS + 1} 1 {x} {y} {z}\n" for k, (x, y, z) in enumerate(pos))


Path("outputs").mkdir(exist_ok=True)
with Path("outputs/rings.data").open("w") as file:
    file.write(f"Two rings\n\n{2 * BEADS} atoms\n{2 * BEADS} bonds\n1 atom types\n1 bond types\n\n")
    file.writelines(f"0 {SIDE} {axis}lo {axis}hi\n" for axis in "xyz")
    file.write(f"\nAtoms # bond\n\n{atom_lines(0)}\nBonds\n\n")
    for k in range(2 * BEADS):
        file.write(f"{k + 1} 1 {k + 1} {k - k % BEADS + (k + 1) % BEADS + 1}\n")
with Path("outputs/run.dump").open("w") as file:
    for frame in range(10):
        file.write(f"ITEM: TIMESTEP\n{1000 * frame}\nITEM: NUMBER OF ATOMS\n{2 * BEADS}\n")
        file.write("ITEM: BOX BOUNDS pp pp pp\n" + 3 * f"0 {SIDE}\n")
        file.write(f"ITEM: ATOMS id mol type x y z\n{atom_lines(frame)}")

# %%
# ## One frame
#
# A frame is a network with three more attributes. `cell` holds the box, `pbc` says which axes are
# periodic, and `edge_shift` says which bonds cross a wall. Frames count from 1.

last = read_network("outputs/run.dump", topology="outputs/rings.data", model=10)
print(last.cell[0], last.pbc[0], sep="\n")

# %%
# `find_chains` follows each ring across the walls. `chain_links` then lists each linked pair, with
# the image of the second ring and their [linking number](../docs/concepts.md#linking-numbers).
# Rings count from 0. The image (1, 0, 0) is the copy that lies one box further along x.

links = gt.chain_links(find_chains(last), cell=last.cell[0])
for pair, image, number in zip(links.pairs, links.images, links.linking, strict=True):
    print(f"rings {pair.tolist()}, image {image.tolist()}: linking number {number:g}")

# %%
# Features for a model need a `max_radius` in a box, because the images never end. Choose a few bond
# lengths. `local_unbalance` is the unbalance of the near pairs. For it, the radius must be
# under half the box.

data = LinkingFeatures(max_radius=3, local_unbalance=True)(last)
print(data.edge_linking.shape, f"local unbalance {data.local_unbalance.item():.3f}")

# %%
# ## The whole trajectory
#
# `read_frames` holds one frame in memory at a time. `analyze_frames` measures each frame, and notes
# every change of a linking number. With `max_radius` it adds the *local centrality*, which counts
# only the edges within that distance. The report shows the same plots, and names an atom of each
# ring. Its time is the step for LAMMPS and GSD, and otherwise picoseconds.

frames = read_frames("outputs/run.dump", topology="outputs/rings.data")
trajectory = analyze_frames(frames, max_radius=3)
write_trajectory_report(trajectory, "outputs/run.html")
for change in trajectory.changes:
    rings = f"rings {change.first_ring} and {change.second_ring}"
    print(f"frame {change.frame}: the links of {rings} are now {list(change.after)}")

figure, panels = plt.subplots(1, 2, figsize=(8, 2.6), layout="constrained")
for panel, name in zip(panels, ["linked_pairs", "local_centrality_mean"], strict=True):
    panel.plot(trajectory.table["frame"], trajectory.table[name], marker="o")
    panel.set(xlabel="frame", ylabel=name)
figure.savefig("outputs/run.png")

# %%
# ## Your own simulation
#
# - For a model with all atoms, keep the backbone alone with `select="name CA"` or `--select`.
# - Open chains have no whole linking numbers, and get [a fraction](../docs/chains.md#many-chains).
# - [Periodic boxes](../docs/periodic.md) shows how to use a box that is already in a PyG `Data`.
# - [File formats](../docs/formats.md#simulations) lists the files that can be read.
