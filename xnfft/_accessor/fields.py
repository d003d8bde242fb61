"""The fields of a solution."""

import xarray as xr

from xnfft._accessor.base import Bound
from xnfft._types import Measure


class Fields(Bound):
    def far_field(self, theta: Measure = None, phi: Measure = None, *, field: str = "antenna") -> xr.Dataset:
        """The pattern of a solution: r·E·exp(+jkr), with its phase referred to the origin.

        Parameters
        ----------
        theta, phi
            The axes of the grid. By default, the whole sphere in steps of 1°. A negative θ continues a cut
            through the pole.
        field
            ``"antenna"``; or, for a solution with obstacles, ``"obstacle"`` or ``"total"``.

        Returns
        -------
        xarray.Dataset
            ``e_theta``, ``e_phi``, ``directivity``, ``valid`` and ``uncertainty`` over (frequency, theta, phi),
            and for each frequency ``open_scan`` and the solution's verdict.
        """
        from xnfft._workflow.far_field import pattern_of

        return pattern_of(self._ds, theta, phi, field)
