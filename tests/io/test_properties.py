"""Random networks come back as they were written, and random damage gives only our error."""

import random

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import Data

from gemini_torch.io import NetworkFileError, read_network, write_network
from tests.io.samples import OWN_PARSERS, assert_identical, save

pytestmark = pytest.mark.filterwarnings("ignore:.*both directions")
FINITE = st.floats(-1e150, 1e150)  # VTK stores the squared length
# Readers trim text and take digits for a number, so each of these ends in a letter.
WORDS = st.text("=+-@#'\",;|\t 1.é血<&", max_size=4).map(lambda text: text.lstrip() + "q")
SCRAPS = [
    *(bytes([byte]) for byte in b"\n\r\0\t ,;\"'#@-.e<>&{}[]0\xff\xc3"),
    *(b"", b"nan", b"-1", b"1e999", b"1e308", b"9" * 30, b"0x1f", b"2020-01-01", b"true"),
    *(text.encode() for text in ("٣", "²", "\u2028", "\ufeff", "\xa0")),
]


@st.composite
def networks(draw):
    def some(elements, count, unique=False):
        return draw(st.lists(elements, min_size=count, max_size=count, unique=unique))

    def floats(elements, count):
        return torch.tensor(some(elements, count), dtype=torch.float64)

    def ids(count):
        if count and draw(st.booleans()):
            return some(WORDS, count, unique=True)
        return torch.tensor(some(st.integers(-(2**63), 2**63 - 1), count, True), dtype=torch.int64)

    n, m = draw(st.integers(1, 6)), draw(st.integers(0, 6))
    data = Data(
        pos=floats(FINITE, 3 * n).view(n, 3),
        edge_index=torch.tensor(some(st.integers(0, n - 1), 2 * m), dtype=torch.int64).view(2, m),
        node_id=ids(n),
        edge_id=ids(m),
        node_x=floats(st.floats(), n),
        node_degree=torch.tensor(some(st.integers(-9, 9), n)),
    )
    if m and draw(st.booleans()):
        data.edge_radius, data.edge_note = floats(st.floats(0, 1e9), m), some(WORDS, m)
    if draw(st.booleans()):
        data.region_names = ["root", "CUL4, 5", "unused"]
        data.node_region = torch.tensor(some(st.integers(-1, 1), n))
    return data


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet", ".vtp"])
@given(data=networks())
def test_round_trip(tmp_path_factory, suffix, data):
    path = tmp_path_factory.mktemp("network") / f"a{suffix}"
    write_network(data, path)
    assert_identical(read_network(path), data)


@given(seed=st.integers(0, 2**32), size=st.integers(1, 30))
def test_a_shuffled_forest_comes_back_from_swc(tmp_path_factory, seed, size):
    rng = np.random.default_rng(seed)
    ids, pos = rng.choice(10**6, size, replace=False), rng.normal(size=(size, 3))
    parents = [rng.choice([-1, *ids[:node]]) for node in range(size)]
    order = rng.permutation(size)
    text = "".join(f"{ids[i]} 0 {' '.join(map(str, pos[i]))} 1 {parents[i]}\n" for i in order)
    data = read_network(save(tmp_path_factory.mktemp("forest"), "a.swc", text))
    assert data.pos.tolist() == pos[order].tolist()
    expected = [[parents[i], ids[i]] for i in order if parents[i] != -1]
    assert data.node_id[data.edge_index].T.tolist() == expected


def damage(content, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 1, 1, 2, 5, 30, len(content)])
        elsewhere = content[rng.randrange(len(content) + 1) :][: rng.randrange(40)]
        content = content[:start] + rng.choice([*SCRAPS, *[elsewhere] * 5]) + content[end:]
    return content


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", OWN_PARSERS)
def test_damage_gives_a_network_or_our_error(tmp_path, name):
    rng = random.Random(name)
    refused = 0
    for _ in range(150):
        path = save(tmp_path, name, damage(OWN_PARSERS[name].encode(), rng))
        try:
            data = read_network(path)
        except NetworkFileError as error:
            refused += 1
            assert str(error).startswith(str(tmp_path))
            assert "\n" not in str(error)
        else:
            assert data.validate()
            assert data.pos.isfinite().all()
            assert (len(data.node_id), len(data.edge_id)) == (data.num_nodes, data.num_edges)
    assert 0 < refused < 150
