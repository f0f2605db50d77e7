"""Two networks side by side: are they in one frame and one unit, and are they two?"""

import copy
import warnings

import numpy as np
from torch_geometric.data import Data


def common_frame(first: Data, second: Data) -> tuple[Data, Data]:
    """Turn the second network into the ``space`` of the first, with a warning if it had to turn.

    Medical files declare RAS or LPS, which differ in the signs of x and y. A network that declares
    nothing stays where it is.

    Args:
        first, second: networks from ``read_network``.
    """
    if not _spaces_differ(first, second):
        return first, second
    warnings.warn(
        f"the first network is in {first.space} and the second in {second.space}, so the second "
        f"was converted to {first.space}: its x and y changed sign",
        stacklevel=2,
    )
    turned = copy.copy(second)
    turned.pos, turned.space = second.pos * second.pos.new_tensor([-1, -1, 1]), first.space
    return first, turned


def warn_if_apart(first: Data, second: Data) -> None:
    """Warn if the linking between two networks would mean nothing.

    That is so if they declare different frames, do not overlap in space, differ a thousandfold in
    size, or are the same network.

    Args:
        first, second: the two networks.
    """
    if problem := _problem(first, second):
        warnings.warn(f"the two networks {problem}", stacklevel=2)


def _spaces_differ(first: Data, second: Data) -> bool:
    return "space" in first and "space" in second and first.space != second.space


def _problem(first: Data, second: Data) -> str | None:
    if _spaces_differ(first, second):
        frames = f"{first.space} and {second.space}"
        return f"declare different frames, {frames}: gemini_torch.io.common_frame makes them one"
    if not first.pos.numel() or not second.pos.numel():
        return None
    (low, high), (other_low, other_high) = (
        data.pos.detach().cpu().aminmax(dim=0) for data in (first, second)
    )
    sizes = float((high - low).norm()), float((other_high - other_low).norm())
    advice = "check that they are in the same frame and the same units"
    # Two networks in one space still differ somewhat in size, so 1000× can show as less.
    if min(sizes) > 0 and max(sizes) >= 300 * min(sizes):
        ratio = max(sizes) / min(sizes)
        return (
            f"differ {ratio:,.0f}-fold in size ({sizes[0]:.3g} and {sizes[1]:.3g} across): {advice}"
        )
    if bool(((low > other_high) | (other_low > high)).any()):
        return f"do not overlap in space: {advice}"
    if _same_edges(first, second, 1e-5 * sizes[0]):
        return "are the same network, scored against itself: give it once to score it alone"
    return None


def _same_edges(first: Data, second: Data, tolerance: float) -> bool:
    """Whether the edges agree, in any order and direction, as after saving in another format."""
    from scipy.spatial import KDTree

    if not first.num_edges or not second.num_edges:
        return False
    ends = [d.pos.detach()[d.edge_index].cpu().double().numpy() for d in (first, second)]
    one, other = (np.hstack([(a + b) / 2, np.abs(a - b)]) for a, b in ends)
    if not np.abs(one.min(axis=0) - other.min(axis=0)).max() <= tolerance:
        return False
    return all(
        KDTree(a).query(b, p=np.inf)[0].max() <= tolerance for a, b in ((one, other), (other, one))
    )
