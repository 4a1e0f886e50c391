"""Finding objects in a map, and comparing, editing and merging maps."""
