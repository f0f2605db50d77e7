"""Imported when ``torch.compile`` first meets the library: Dynamo takes a second to load."""

import torch

from gemini_torch.linking.glue import ENTRY_POINTS

torch.compiler.allow_in_graph(ENTRY_POINTS)
