"""Evidence for the voxels that last, and the persistence filter that decides when they go."""
