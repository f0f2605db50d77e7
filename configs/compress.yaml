# Compress a branched network of 78 nodes to 30 numbers, and keep its linking numbers. The shapes
# are generated. `python -m experiments.studies.compress` compares this loss with its rivals.
seed_everything: 0
trainer:
  max_epochs: 4
  check_val_every_n_epoch: 4
  gradient_clip_val: 1.0
  logger:
    init_args:
      name: lightning_logs/compress
model:
  class_path: gemini_torch.training.Positions
  init_args:
    learning_rate: 0.01
    model:
      class_path: models.NearEdgeGNN
    terms:
      - class_path: gemini_torch.training.terms.Coordinates
      - class_path: gemini_torch.training.terms.Linking
        init_args: {weight: 10}
      - class_path: gemini_torch.training.terms.CycleLinking
        init_args: {weight: 0.06, softening: 0.3}
data:
  class_path: gemini_torch.training.BranchedDataModule
  init_args:
    batch_size: 12
    pre_transform:
      - class_path: models.LaplacianModes
        init_args: {count: 10}
