"""Small stand-ins for the public knot files."""

import numpy as np

from gemini_torch.networks import random_knots
from tests.training.helpers import atom

REPRESENTATIVES = {"anhydrase": "6rqq_A", "SPOUT": "1uak_A", "MAT": "1fug_A", "AOTC": "3kzk_A"}


def write_geoknot(folder, count=6):
    """Each class lies in a place of its own, as in the public files."""
    for number in 1, 2:
        sets = random_knots(count, ["0_1", "3_1"], 100, number).numpy()
        for label, knot in enumerate(["0_1", "3_1"]):
            (folder / knot).mkdir(parents=True, exist_ok=True)
            points = sets[:, label].reshape(-1, 3) + 50 * label
            np.savetxt(folder / knot / f"{knot}_ood_{number}.csv", points, delimiter=",")
    return folder


def write_knotted_proteins(folder):
    """Two traces a family, the second with a gap; twelve others, of which number 5 is knotted."""
    (folder / "knotprot").mkdir(parents=True)
    (folder / "pdownb").mkdir()
    # Cut open, a ring's ends stay so close that its closures keep its type.
    sets = 3.8 * random_knots(12, ["0_1", "3_1"], 48).numpy()
    rows = ["Chain,Representative", "absent,1uak_A"]
    for index, (family, representative) in enumerate(
        [*REPRESENTATIVES.items(), ("stray", "Other")]
    ):
        for name, points in ("whole", sets[index, 1]), ("gap", sets[index, 1, ::2]):
            np.savetxt(folder / "knotprot" / f"{family}_{name}.xyz", points)
            rows.append(f"{family}_{name},{representative}")
    (folder / "knotprot/trefoil_list.csv").write_text("\n".join(rows))
    for index in range(12):
        text = "".join(atom(i + 1, xyz, 9) for i, xyz in enumerate(sets[index, int(index == 5)]))
        (folder / "pdownb" / f"other{index:02}.txt").write_text(text)
    return folder
