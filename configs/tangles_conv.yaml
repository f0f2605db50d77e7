# Tangles: unlinked, left-linked or right-linked, with LinkingConv.
seed_everything: 0
trainer:
  max_epochs: 8
  gradient_clip_val: 1.0
  logger:
    init_args:
      name: lightning_logs/tangles_conv
model:
  class_path: gemini_torch.training.Classification
  init_args:
    level: graph
    learning_rate: 0.01
    model:
      class_path: models.LinkingGNN
      init_args:
        level: graph
        out_channels: 3
        hidden_channels: 24
        num_layers: 2
        dropout: 0.0
data:
  class_path: gemini_torch.training.TangleDataModule
  init_args:
    seed: 0
    batch_size: 18
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
        init_args:
          neighbors: 8
      - class_path: gemini_torch.transforms.LinkingGraph
        init_args:
          k: 16
