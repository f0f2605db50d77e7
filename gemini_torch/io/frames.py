"""A check that two networks are in one frame and one unit."""

import warnings

from torch_geometric.data import Data


def warn_if_apart(first: Data, second: Data) -> None:
    """Warn if two networks do not overlap in space, or differ a thousandfold in size.

    Either is the usual sign of files in different frames or units, whose linking means nothing.
    """
    if not first.pos.numel() or not second.pos.numel():
        return
    (low, high), (other_low, other_high) = (
        data.pos.detach().cpu().aminmax(dim=0) for data in (first, second)
    )
    sizes = float((high - low).norm()), float((other_high - other_low).norm())
    # Two networks in one space still differ somewhat in size, so 1000× can show as less.
    if min(sizes) > 0 and max(sizes) >= 300 * min(sizes):
        ratio = max(sizes) / min(sizes)
        problem = f"differ {ratio:,.0f}-fold in size ({sizes[0]:.3g} and {sizes[1]:.3g} across)"
    elif bool(((low > other_high) | (other_low > high)).any()):
        problem = "do not overlap in space"
    else:
        return
    warnings.warn(
        f"the two networks {problem}: check that they are in the same frame and the same units",
        stacklevel=2,
    )
