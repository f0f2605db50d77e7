"""Tables to a checked network: ids, trees, polylines, radii and regions."""
