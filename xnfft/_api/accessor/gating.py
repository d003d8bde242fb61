"""Delays and time gating."""

import xarray as xr

from xnfft._api.accessor.base import Batched
from xnfft._util.types import Measure


class Gating(Batched):
    def delay_response(self, *, follow: bool = True) -> xr.Dataset:
        """When the power of a coherent sweep arrives, as the mean over all samples.

        Parameters
        ----------
        follow
            Whether each sample's delay counts from the free flight between the antenna's centre and the probe, so
            that the direct field lines up over the whole scan. If false, delays are as the analyser shows them.

        Returns
        -------
        xarray.Dataset
            ``level`` in dB below the peak, over ``delay``; ``peak_delay``; the ``resolution``, which is one over the
            bandwidth; and the ``period`` after which delays repeat, which is one over the frequency step.
        """
        from xnfft._io.frontends.gating import delay_response

        return delay_response(self._ds, follow)

    def gate(
        self,
        start: Measure = None,
        stop: Measure = None,
        *,
        span: Measure = None,
        follow: bool = True,
        tolerance: Measure = -35,
    ) -> xr.Dataset:
        """The campaign with only what arrives within a span of delays, and so without a room's later echoes.

        Parameters
        ----------
        start, stop
            Delays on the axis of :meth:`delay_response`, such as ``"12 ns"``, or lengths of path such as ``"3.6 m"``.
        span
            In place of these, the length of a gate that is centred on the strongest arrival.
        follow
            As for :meth:`delay_response`.
        tolerance
            The largest ``gate_error``, in dB, that gives no warning.

        Returns
        -------
        xarray.Dataset
            A campaign with the gated ``signal``. ``gate_error`` is the RMS error to expect of the gating at each
            frequency, in dB relative to the RMS signal. Noise and echoes inside the gate are not part of it.
            ``retrieve`` adds it to its own error estimate.

        Warns
        -----
        XnfftWarning
            If the band's edges or more are past the tolerance, if the frequency step looks too coarse, or if the
            strongest arrival lies outside the gate.
        """
        from xnfft._io.frontends.gating import gate

        return gate(self._ds, start, stop, span, follow, tolerance)
