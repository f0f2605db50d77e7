"""Tells Dynamo of our entry points. Imported only by ``torch.compile``: it is slow to load."""

import torch

from gemini_torch.linking.autograd import ENTRY_POINTS

torch.compiler.allow_in_graph(ENTRY_POINTS)
