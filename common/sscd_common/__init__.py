"""What nodes and the fusion centre share. Private: the public API is in `sscd`."""
