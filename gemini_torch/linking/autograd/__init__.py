"""Connects the back ends to autograd, ``torch.func``, ``torch.compile`` and ``torch.export``."""

from collections.abc import Callable
from typing import Any

# The functions that ``torch.compile`` must take whole: see ``registration.entry_point``.
ENTRY_POINTS: list[Callable[..., Any]] = []
