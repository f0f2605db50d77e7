# The geometric GNN alone.
data:
  init_args:
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
