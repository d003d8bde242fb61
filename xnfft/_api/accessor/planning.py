"""Planning and simulating a scan."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xnfft._api.accessor.base import Batched
from xnfft._util.progress import Report, progress_bar
from xnfft._util.types import Measure


class Planning(Batched):
    def assess(
        self,
        *,
        snr: Measure = 60,
        tolerance: Measure = -25,
        antenna: xr.Dataset | None = None,
        sources: Any = None,
        probe: Any = None,
        ground: Any = None,
        trial: bool | None = None,
        seed: int = 0,
        progress: bool | Report | None = None,
    ) -> xr.Dataset:
        """Whether this scan can determine the antenna, before or after measuring.

        It needs only the geometry, the coherence and the antenna's box. Samples, if there are any, give the level at
        the scan's edge.

        Parameters
        ----------
        snr
            The largest sample over the noise, in dB (Paulus 2022, 6.40).
        tolerance
            The largest far-field error, in dB, that will do.
        antenna
            A simulated antenna or a solution to judge the scan by. By default, three random antennas in the box.
        sources, probe, ground
            As for :meth:`retrieve`.
        trial
            Whether to retrieve a test antenna as well. By default this is done where a scan looks good, but is
            within 12 dB of the tolerance or fails Paulus's condition, as magnitudes alone do.
        seed
            For the antennas and the noise.
        progress
            As for :meth:`retrieve`.

        Returns
        -------
        xarray.Dataset
            For each frequency: ``determined``, ``advice``, ``expected_error``, ``coherent_error``, ``trial_error``,
            ``samples``, ``groups``, ``degrees_of_freedom``, ``rank``, ``spare_samples`` (Paulus 6.32),
            ``joint_spare_samples`` (6.48), ``independent_magnitudes``, ``sampling_step``, ``sampling_step_limit``,
            ``valid_angle``, ``valid_fraction``, ``frequency_step`` and ``edge_level``. What needs a dense matrix is NaN
            on a scan that is too large for one, and the advice says so. For a scan that is good enough, variables such
            as ``allowed_channel_phase`` and ``allowed_position_error`` say how large each error of the instrument may
            be if it is not corrected, and the advice says which of them need a calibration beforehand.

        Examples
        --------
        >>> from xnfft import simulate
        >>> scan = simulate.fibonacci_sphere(frequency="3 GHz", radius=3, count=200, aut_size=[0.06, 0.06, 0.04])
        >>> scan.nfft.assess().determined.item()
        True
        >>> scan.nfft.reduce_coherence("none").nfft.assess().determined.item()
        False
        """
        from xnfft._retrieval.planning.assess import assess
        from xnfft._retrieval.setup.request import make_request

        request = make_request(sources=sources, probe=probe, ground=ground, tolerance=tolerance, seed=seed)
        with progress_bar(progress) as report:
            return assess(self._ds, request, snr, antenna, trial, report)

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

        reduced = reduce_coherence(self._ds, coherent_dims, groups, seed)
        reduced.encoding = dict(self._ds.encoding)  # it names the input files
        return reduced
