"""The examples run, and do what they say."""

import runpy
from pathlib import Path

import torch

from gemini_torch.networks import closure_knots, knot_type
from tests.curves import trefoil

UNTIE = str(Path(__file__).parents[1] / "examples" / "untie_knot.py")


def test_the_trefoil_is_untied(capsys):
    found = runpy.run_path(UNTIE, run_name="__main__")
    knot, loose = found["knot"], found["loose"]
    assert "3_1 before, 0_1 after" in capsys.readouterr().out
    assert knot_type(loose) == "0_1"
    assert (loose - knot).square().sum(1).mean().sqrt() < 0.2
    torch.testing.assert_close((loose - loose.roll(1, 0)).norm(dim=1), torch.ones(64).double())


def test_an_open_chain_is_untied_in_any_units():
    chain = 50 * trefoil(24, height=0.1)[:-1]
    assert next(iter(closure_knots(chain, 20))) == "3_1"
    loose = runpy.run_path(UNTIE)["untie"](chain, closed=False)
    assert next(iter(closure_knots(loose, 20))) == "0_1"
    torch.testing.assert_close(loose.diff(dim=0).norm(dim=1), chain.diff(dim=0).norm(dim=1))
