"""Fast linear algebra for scans on regular grids: planes, and rings about an axis, as on spheres and cylinders."""
