"""Going by labels, and not by places."""

import xarray as xr


def in_axis_order(vectors: xr.DataArray) -> xr.DataArray:
    """With x, y and z in that order, if the axis has labels."""
    return vectors.sortby("axis") if "axis" in vectors.indexes else vectors
