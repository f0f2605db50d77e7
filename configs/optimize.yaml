# gemini-linking optimize --config configs/optimize.yaml
# Lowers the score of the paper's step lattices and keeps them interlocked. See docs/optimize.md.

example: step # for your own network, `file: PATH`, with `other: PATH` or `threshold: RADIUS`
goal: lower # or raise, or a score such as 0.2

length_tolerance: 0.1
forbid_crossing: true
clearance: 0.1
pin: [0, 1] # node ids; also pin_other, pin_ends and pin_network

steps: 200
step_size: 0.05

output: outputs/optimize/step.csv
picture: outputs/optimize/step.png
