"""Backpropagate through the unbalance score, to move one lattice against another that stays put.

A spring holds each node near its start. `gemini-linking optimize` adds firm limits on lengths and
on crossing.

    python examples/lower_the_score.py
"""

import torch

import gemini_torch as gt
from gemini_torch.networks import step_lattices

moving, still = step_lattices(2)
fixed = gt.segments(still.pos, still.edge_index)
pos = moving.pos.clone().requires_grad_()
optimizer = torch.optim.Adam([pos], lr=0.005)

scores = []
for _ in range(30):
    score = gt.unbalance_score(gt.linking_matrix(gt.segments(pos, moving.edge_index), fixed))
    spring = (pos - moving.pos).square().sum(1).mean()
    optimizer.zero_grad()
    (score + spring).backward()
    optimizer.step()
    scores.append(score.item())

print(f"unbalance score: {scores[0]:.3f} before, {scores[-1]:.3f} after")
print(f"the farthest node moved by {(pos.detach() - moving.pos).norm(dim=1).max():.2f}")
