# Vessel calibre: the logarithm of each edge's radius, with linking features.
seed_everything: 0
trainer:
  max_epochs: 100
  gradient_clip_val: 1.0
  logger:
    init_args:
      name: lightning_logs/vessels_features
model:
  class_path: gemini_torch.training.Regression
  init_args:
    level: edge
    learning_rate: 0.01
    weight_decay: 0.1
    model:
      class_path: models.GeometricGNN
      init_args:
        level: edge
        out_channels: 1
        hidden_channels: 32
        num_layers: 3
        dropout: 0.1
data:
  class_path: gemini_torch.training.VesselDataModule
  init_args:
    hold_out: blocks
    fold: 0
    batch_size: 1
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
        init_args:
          radii: [12, 25, 50, 100, 200]
          neighbors: 12
      - class_path: gemini_torch.transforms.LinkingFeatures
        init_args:
          radii: [12, 25, 50, 100, 200]
