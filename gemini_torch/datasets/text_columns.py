"""Text on nodes and edges, held as codes: PyG's samplers and ``Data.sort`` take only tensors."""

import re

import torch
from torch_geometric.data import Batch, Data

TEXTS = "texts"  # the attribute that lists, for each such column, the text of every code
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def encode_text(graph: Data) -> Data:
    """Replace each list of one text per node or edge by codes. Whole numbers are their own."""
    texts = {}
    for key, values in graph.to_dict().items():
        is_column = isinstance(values, list) and len(values) in (graph.num_nodes, graph.num_edges)
        if is_column and all(isinstance(value, str) for value in values):
            codes: dict[str, int] = {}
            if all(map(_INTEGER.fullmatch, values)):
                numbers = [int(value) for value in values]
            else:
                numbers = [codes.setdefault(value, len(codes)) for value in values]
            graph[key], texts[key] = torch.tensor(numbers, dtype=torch.long), list(codes)
    if texts:
        graph[TEXTS] = texts
    return graph


def text_values(data: Data, key: str) -> list[str]:
    """Read the text of a node or edge attribute of a graph or a batch.

    This package's data sets hold text as codes, which follow any sorting or sampling. Each graph
    has its own codes, so they are no features.

    Args:
        data: a graph from one of this package's data sets, or a batch of them.
        key: the attribute, such as ``"node_id"``.

    >>> graph = encode_text(Data(num_nodes=3, node_id=["A:1", "A:2", "B:1"]))
    >>> graph.node_id, text_values(graph, "node_id")
    (tensor([0, 1, 2]), ['A:1', 'A:2', 'B:1'])
    """
    if isinstance(data, Batch):
        return [text for graph in data.to_data_list() for text in text_values(graph, key)]
    values = data[key].tolist() if isinstance(data[key], torch.Tensor) else data[key]
    names = data[TEXTS].get(key) if TEXTS in data else None
    return [names[value] if names else str(value) for value in values]
