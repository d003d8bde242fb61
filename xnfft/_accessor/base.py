"""What the accessor's parts share."""

import xarray as xr


class Bound:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds
