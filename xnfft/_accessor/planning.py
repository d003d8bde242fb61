"""Planning and simulating a scan."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xnfft._accessor.base import Bound


class Planning(Bound):
    def reduce_coherence(
        self, coherent_dims: str | Sequence[str] | None = None, *, groups: Any = None, seed: int = 0
    ) -> xr.Dataset:
        """The campaign as a less coherent receiver would have recorded it: each new group gets a random phase.

        On a planned scan it only sets the coherence, for :meth:`assess` and :func:`xnfft.simulate.measure`.

        Parameters
        ----------
        coherent_dims
            The dimensions along which phases still agree, such as ``"channel"`` or ``"frequency channel"``.
            ``"none"`` leaves magnitudes alone.
        groups
            Labels of the regions within which phases agree, as with a moving reference antenna: one for each
            position, a DataArray over any of the four dimensions, or the name of a variable. Phases then agree where
            the label is the same and samples differ only along ``coherent_dims``, which by default is every
            dimension but the frequency.
        seed
            For the random phases.

        Examples
        --------
        >>> from xnfft import simulate
        >>> antenna = simulate.aperture(frequency="10 GHz", size="90 mm")
        >>> ds = simulate.measure(antenna, simulate.plane(frequency="10 GHz", size="200 mm", distance="90 mm"))
        >>> list(ds.nfft.reduce_coherence("none").data_vars)
        ['magnitude']
        >>> quadrants = ds.nfft.reduce_coherence(groups=2 * (ds.x > 0) + (ds.y > 0))
        >>> int(quadrants.coherence_group.max()) + 1
        4
        """
        from xnfft._simulate.coherence import reduce_coherence

        return reduce_coherence(self._ds, coherent_dims, groups, seed)
