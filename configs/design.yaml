# Train through the unbalance score, with no labels. Given a noisy lattice and a wanted score, the
# model moves the nodes so that the lattice has that score and keeps its linking numbers.
seed_everything: 0
trainer:
  max_epochs: 4
  gradient_clip_val: 0.1
  logger:
    init_args:
      name: lightning_logs/design
model:
  class_path: gemini_torch.training.Positions
  init_args:
    learning_rate: 0.006
    model:
      class_path: models.ShapeMLP
      init_args:
        nodes: 20
    terms:
      - class_path: gemini_torch.training.terms.Unbalance
        init_args: {weight: 100, mask: edge_mask}
      - class_path: gemini_torch.training.terms.CycleLinking
        init_args: {weight: 0.3}
      - class_path: gemini_torch.training.terms.EdgeLengths
        init_args: {weight: 0.3}
      - class_path: gemini_torch.training.terms.Coordinates
        init_args: {weight: 0.03}
data:
  class_path: gemini_torch.training.LatticeDataModule
  init_args:
    batch_size: 64
