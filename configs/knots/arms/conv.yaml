# No fixed linking columns: a ChainConv learns which ordered sums to form.
model:
  init_args:
    model:
      init_args:
        heads: 2
data:
  init_args:
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
