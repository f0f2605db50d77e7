"""The colours and the blank figure that all pictures share."""

from typing import Any

from matplotlib.figure import Figure

RED, BLUE, GREY, INK = "#d1372f", "#2166ac", "#c3c9d2", "#1c2430"
SET_COLOURS = (RED, BLUE)  # the paper's, for high and low radius
NULL_COLOURS = {"SER": "#e08214", "SRG": "#1b9e77", "Rad": "#8e5bb5"}
SIGNED_MAP, AMOUNT_MAP = "RdBu", "viridis"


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
