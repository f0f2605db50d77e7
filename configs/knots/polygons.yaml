# Five knot types among random 64-gons, which are generated: no data is needed.
# This is the ChainLinking arm. For another, add a second --config from arms/.
seed_everything: 0
trainer:
  max_epochs: 4
  gradient_clip_val: 1.0
  logger:
    init_args:
      name: lightning_logs/polygons
model:
  class_path: gemini_torch.training.Classification
  init_args:
    learning_rate: 0.02
    model:
      class_path: models.ChainGNN
      init_args:
        out_channels: 5
        hidden_channels: 16
        dropout: 0.5
data:
  class_path: gemini_torch.training.PolygonDataModule
  init_args:
    batch_size: 32
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
      - class_path: gemini_torch.transforms.ChainLinking
