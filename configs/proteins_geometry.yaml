# Protein flexibility: each residue's standardised B-factor, from geometry alone.
seed_everything: 0
trainer:
  max_epochs: 30
  gradient_clip_val: 1.0
  logger:
    init_args:
      name: lightning_logs/proteins_geometry
model:
  class_path: gemini_torch.training.Regression
  init_args:
    level: node
    correlation_weight: 0.8
    learning_rate: 0.008
    weight_decay: 0.3
    model:
      class_path: models.GeometricGNN
      init_args:
        level: node
        out_channels: 1
        hidden_channels: 32
        num_layers: 3
        dropout: 0.2
data:
  class_path: gemini_torch.training.ProteinDataModule
  init_args:
    fold: 0
    batch_size: 8
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
        init_args:
          radii: [6, 8, 10, 14, 20, 30]
          neighbors: 16
