"""Writing files."""

import os

from xnfft._api.accessor.base import Bound
from xnfft._util.types import Measure


class Files(Bound):
    def to_netcdf(self, path: str | os.PathLike[str], *, format: str = "NETCDF4") -> None:
        """Write a NetCDF file that MATLAB and Octave can open too. A failed write leaves an existing file alone.

        Parameters
        ----------
        path
            The file. :func:`xnfft.open_dataset` gives the dataset back exactly, with units as attributes.
        format
            ``"NETCDF4"``, ``"NETCDF4_CLASSIC"``, ``"NETCDF3_64BIT"`` or ``"NETCDF3_CLASSIC"`` (also ``"classic"``).
        """
        from xnfft._io.writing import to_netcdf

        to_netcdf(self._ds, path, format)

    def write(
        self,
        path: str | os.PathLike[str],
        format: str | None = None,
        *,
        theta: Measure = None,
        phi: Measure = None,
        basis: str | None = None,
        forward: str | None = None,
        up: str | None = None,
    ) -> None:
        """Write the format that the suffix names. A failed write leaves an existing file alone.

        Parameters
        ----------
        path
            Any dataset goes to ``.nc`` and ``.mat``, a campaign or a pattern to ``.csv``, a pattern to ``.cut``,
            ``.grd``, ``.ffe``, ``.ffs``, ``.ffd`` and ``.msi``, and a solution to ``.sph``. A solution that is written
            to a format for patterns gives its far field. The vendors' formats hold one beam or port; a name such
            as ``"horn-{beam}.cut"`` writes a file for each.
        format
            A format's name, such as ``"cut"`` or ``"classic"`` (NetCDF-3), in place of the suffix.
        theta, phi
            The angles of a solution's far field; the whole sphere in steps of 1° by default.
        basis
            The components of a ``.cut`` or ``.grd`` file: ``"theta-phi"`` (default), ``"ludwig3"`` or ``"circular"``.
        forward, up
            For an ``.msi`` file: the antenna's axes, such as ``"z"`` or ``"-y"``, that point ahead and to the sky once
            it is mounted. By default forward is the axis nearest to the beam, and up is z, or y if z is forward.
        """
        from xnfft._io.writing import write

        write(self._ds, path, format, theta, phi, basis, forward, up)
