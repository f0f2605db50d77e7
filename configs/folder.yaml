# Your own networks: copy this, and set the folder and the classes. The folder holds the network
# files and labels.csv, with the columns file and label.
seed_everything: 0
trainer:
  max_epochs: 50
  logger:
    init_args:
      name: lightning_logs/folder
model:
  class_path: gemini_torch.training.Classification
  init_args:
    level: graph
    model:
      class_path: models.GeometricGNN
      init_args:
        level: graph
        out_channels: 2
data:
  class_path: gemini_torch.training.FolderDataModule
  init_args:
    folder: data/networks
    level: graph
    classes: [control, treated]
    batch_size: 8
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
      - class_path: gemini_torch.transforms.LinkingFeatures
