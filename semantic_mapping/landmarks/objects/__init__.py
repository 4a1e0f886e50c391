"""Each landmark's own voxels, and what follows from them."""
