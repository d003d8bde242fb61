"""Writing files."""

import os

from xnfft._accessor.base import Bound


class Files(Bound):
    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that MATLAB and Octave can open too. A failed write leaves an existing file alone."""
        from xnfft._io.netcdf import write_netcdf

        write_netcdf(self._ds, path)
