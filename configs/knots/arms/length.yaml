# Nothing but the number of edges and their total length.
model:
  init_args:
    model:
      class_path: models.LengthOnly
data:
  init_args:
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
