"""A solution in terms of other sources."""

import xarray as xr

from xnfft._api.accessor.base import Batched
from xnfft._util.types import Measure


class Conversion(Batched):
    def to_spherical_waves(self, center: Measure = None, degree: int | None = None) -> xr.Dataset:
        """The same solution, with the antenna's field as spherical waves. Obstacles keep their sources.

        Parameters
        ----------
        center
            The centre of the waves. By default, the middle of the antenna's sources.
        degree
            The highest degree N. By default, the one that keeps six digits of the far field. A lower one filters
            the pattern, and what it cuts off enters ``error_estimate`` and ``reliable``.

        Returns
        -------
        xarray.Dataset
            A solution whose first 2·N·(N + 2) ``coefficients`` are those of the waves, with ∫|F|² dΩ = Σ|q|². It labels
            them by ``wave_kind`` (1 for TE, 2 for TM), ``wave_order`` (m) and ``wave_degree`` (n).
            ``truncation_error`` is the largest change of the far field, in dB below its peak. Near fields are
            known only outside the sphere about the centre that holds the sources.
        """
        from xnfft._results.fields.waves import to_spherical_waves

        return to_spherical_waves(self._ds, center, degree)
