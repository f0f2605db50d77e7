# GEOKNOT's unknots and trefoils. --data.files iid takes the other files.
# This is the ChainLinking arm. For another, add a second --config from arms/.
seed_everything: 0
trainer:
  max_epochs: 2
  gradient_clip_val: 1.0
  logger:
    init_args:
      name: lightning_logs/geoknot
model:
  class_path: gemini_torch.training.Classification
  init_args:
    learning_rate: 0.02
    model:
      class_path: models.ChainGNN
      init_args:
        out_channels: 2
        hidden_channels: 16
        dropout: 0.5
data:
  class_path: gemini_torch.training.GeoKnotDataModule
  init_args:
    batch_size: 32
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
      - class_path: gemini_torch.transforms.ChainLinking
