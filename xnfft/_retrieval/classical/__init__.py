"""The textbook transforms of regular planes, cylinders and spheres."""
