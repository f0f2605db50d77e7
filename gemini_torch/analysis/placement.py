"""Choose the device of an analysis. Analyses compute in float64, which Apple's GPUs lack."""

import copy

import torch
from torch_geometric.data import Data

from gemini_torch.linking.devices import precise_dtype

Device = str | torch.device | None


def analysis_device(device: str | torch.device) -> torch.device:
    """The device itself if it has float64, and otherwise the CPU."""
    try:
        device = torch.device(device)
    except RuntimeError:
        raise ValueError(f"device must be such as cpu, cuda or cuda:1, got {device!r}") from None
    return device if precise_dtype(device) == torch.float64 else torch.device("cpu")


def require_device(device: str | torch.device) -> torch.device:
    """:func:`analysis_device`, refusing one that this machine does not have."""
    chosen = analysis_device(device)
    if chosen.type == "cpu":
        return chosen
    # torch 2.6 raises if there is none.
    present = torch.accelerator.current_accelerator() if torch.accelerator.device_count() else None
    count = torch.accelerator.device_count() if present and present.type == chosen.type else 0
    if (chosen.index or 0) >= count:
        raise ValueError(f"device {chosen} is not available: torch finds {count} of that kind here")
    return chosen


def on_device(data: Data, device: Device = None) -> Data:
    """The network where it will be analysed: on ``device``, or by default where it is."""
    if not isinstance(data, Data) or data.pos is None:
        return data  # ``edge_segments`` names what is wrong with it
    chosen = analysis_device(data.pos.device) if device is None else require_device(device)
    return data if data.pos.device == chosen else copy.copy(data).to(chosen)
