# The same ordered sums as ChainLinking forms, over contacts and signed dihedrals.
data:
  init_args:
    pre_transform:
      - class_path: gemini_torch.transforms.GeometryFeatures
      - class_path: gemini_torch.transforms.ChainGeometry
