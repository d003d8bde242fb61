"""Linear maps from source coefficients to fields. They know geometry, but no xarray."""
