"""The direct engine on an NVIDIA GPU, through CuPy."""
