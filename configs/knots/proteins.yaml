# Knotted proteins, with the family that --data.family names held out.
# This is the ChainLinking arm. For another, add a second --config from arms/.
seed_everything: 0
trainer:
  max_epochs: 3
  gradient_clip_val: 1.0
  logger:
    init_args:
      name: lightning_logs/knotted_proteins
model:
  class_path: gemini_torch.training.Classification
  init_args:
    learning_rate: 0.01
    model:
      class_path: models.ChainGNN
      init_args:
        out_channels: 2
        hidden_channels: 16
        num_layers: 1
        dropout: 0.5
data:
  class_path: gemini_torch.training.KnottedProteinDataModule
  init_args:
    batch_size: 8
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
      - class_path: gemini_torch.transforms.ChainLinking
