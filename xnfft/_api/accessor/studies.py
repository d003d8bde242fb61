"""Comparing methods."""

from typing import Any

import xarray as xr

from xnfft._api.accessor.base import Batched
from xnfft._util.progress import Report, progress_bar


class Studies(Batched):
    def compare(self, methods: Any, *, progress: bool | Report | None = None, **arguments: Any) -> xr.Dataset:
        """Solve a campaign with several methods, which share one operator and its factorisation.

        Parameters
        ----------
        methods
            A list of names from :func:`xnfft.methods` or of formulations. Or a dict, whose keys are labels and whose
            values are such methods, or dicts of arguments that hold for one method alone, with ``"method"``.
        progress, arguments
            As for :meth:`retrieve`, without ``client``. Pass ``refine=False`` to compare the methods as published.
            An option goes to those methods that take it.

        Returns
        -------
        xarray.Dataset
            The solutions along a dimension ``method``; ``sel({"method": …})`` is a solution like any other. The braces
            are needed, since ``method=`` is a keyword of ``sel`` itself. There is no warning for a result that is not
            reliable, so read ``reliable`` and ``error_estimate``.

        Examples
        --------
        >>> from xnfft import simulate
        >>> antenna = simulate.random_antenna(frequency="3 GHz", size=[0.03, 0.03, 0.02])
        >>> sphere = simulate.fibonacci_sphere(frequency="3 GHz", radius=1, count=60)
        >>> scan = simulate.probe_array(sphere, "L", spacing=0.2)
        >>> ds = simulate.measure(antenna, scan, snr=60).nfft.reduce_coherence("channel")
        >>> found = ds.nfft.compare(["linearized", "conjugate-products"], refine=False)
        >>> dict(found.error_estimate.sizes)
        {'method': 2, 'frequency': 1}
        >>> pattern = found.sel({"method": "linearized"}).nfft.far_field(theta=[0, 90], phi=0)
        """
        from xnfft._retrieval.studies.compare import compare

        with progress_bar(progress) as report:
            return compare(self._ds, methods, arguments, report)
