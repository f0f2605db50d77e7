# Your own chains or rings, such as PDB files: set the folder and the classes. The folder holds the
# files and labels.csv, with the columns file and label. For labels on residues or bonds, change both
# levels, and use models.GeometricGNN with the same level.
seed_everything: 0
trainer:
  max_epochs: 50
  logger:
    init_args:
      name: lightning_logs/chains
model:
  class_path: gemini_torch.training.Classification
  init_args:
    level: graph
    model:
      class_path: models.ChainGNN
      init_args:
        out_channels: 2
data:
  class_path: gemini_torch.training.FolderDataModule
  init_args:
    folder: data/chains
    level: graph
    classes: [control, treated]
    batch_size: 8
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
      - class_path: gemini_torch.transforms.ChainLinking
