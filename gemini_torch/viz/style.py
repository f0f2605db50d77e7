"""The colours and the blank figure that all pictures share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure

# Each hue has one meaning in every figure. Grey and black have none.
RED, BLUE, GREY, INK = "#d1372f", "#2166ac", "#c3c9d2", "#1c2430"
SET_COLOURS = (RED, BLUE)  # the paper's: the first network or high radius, and the second or low
POSITIVE, NEGATIVE = "#1b7837", "#8e2a8b"  # the sign of linking
STRENGTH, UNBALANCE = "#b8650a", "#0b8793"
BELOW_CHANCE = "#d6589a"
# Scales start pale, so that the many unremarkable edges do not hide the few that matter.
SIGNED_SCALE = (NEGATIVE, "#ffffff", POSITIVE)
STRENGTH_SCALE = ("#d3d8e0", "#f5d27a", "#e89b1c", STRENGTH, "#4a2603")
SHARE_SCALE = ("#d3d8e0", "#6fd3d6", UNBALANCE, "#032f38")
UNBALANCE_SCALE = ("#e3fbf9", *SHARE_SCALE[1:])
Z_SCALE = (BELOW_CHANCE, "#ffffff", UNBALANCE)
# Null models are all grey, and differ by their dashes.
CHANCE = "#667080"
NULL_DASHES = {
    "Dir": (0, (6, 2)),
    "SER": (0, (1, 1.5)),
    "SRG": (0, (5, 1.5, 1, 1.5)),
    "Rad": (0, (2.5, 2.5)),
}


def colour_map(scale: Sequence[str]) -> Colormap:
    return LinearSegmentedColormap.from_list("", list(scale))


SIGNED_MAP, AMOUNT_MAP = colour_map(SIGNED_SCALE), colour_map(UNBALANCE_SCALE)


def panels(rows: int, columns: int, width: float = 3.6, height: float = 3.0) -> tuple[Figure, Any]:
    """A figure and its flat array of axes. pyplot is not involved, so no window can open."""
    figure = Figure((columns * width, rows * height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(text: str) -> str:
    """Text that matplotlib will not read as a formula."""
    return text.replace("$", r"\$")
