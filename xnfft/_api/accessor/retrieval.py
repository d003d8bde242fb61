"""Solving a campaign."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from xnfft._api.accessor.base import Bound
from xnfft._util.progress import Report, progress_bar
from xnfft._util.types import Measure

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from xnfft._retrieval.reuse import Plan


class Retrieval(Bound):
    def retrieve(
        self,
        method: Any = "auto",
        *,
        sources: Any = None,
        probe: Any = None,
        gains: Any = None,
        obstacles: Sequence[Any] | None = None,
        ground: Any = None,
        calibrate: Any = "auto",
        refine: bool = True,
        tolerance: Measure = -25,
        noise_level: Measure = None,
        regularization: Measure = None,
        prior: str = "auto",
        restarts: int | None = None,
        engine: str = "auto",
        precision: str = "double",
        accuracy: float = 1e-4,
        device: str = "cpu",
        seed: int = 0,
        progress: bool | Report | None = None,
        client: Any = None,
        **options: Any,
    ) -> xr.Dataset:
        """Find equivalent sources that explain a campaign, and judge the result.

        Samples may lie on dimensions such as (x, y). Further dimensions, such as beam, are solved as a batch that
        shares its set-up. Most scans need no argument, or just ``probe``. Those from ``refine`` on tune the solver.

        Parameters
        ----------
        method
            ``"auto"`` fits sources to any scan. ``"classical"`` is the textbook's transform of a regular plane,
            cylinder or sphere with full phase: it needs no box, and calibrates nothing. Or one of
            :func:`xnfft.methods`, whose answer, with ``refine``, is one more start for the default solver.
        probe
            A probe model. By default, an ideal electric probe.
        tolerance
            The largest error estimate, in dB, that is called reliable.
        calibrate
            Which errors of the instrument to fit. ``"auto"`` fits those that the samples give evidence for, and
            ``False`` takes the instrument as perfect. Names fit just those: ``"channels"``, ``"polarizations"``,
            ``"drift"``, ``"surfaces"``, ``"alignment"``, ``"lag"``, ``"flicker"``, ``"positions"``, ``"leakage"``,
            ``"compression"``, ``"floor"``, ``"outliers"``, ``"clipping"``.
            A mapping such as ``{"channels": ("0.5 dB", "10 deg"), "positions": "2 cm"}`` also states their standard
            deviations; what the samples cannot show of them goes into ``error_estimate``. An earlier solution, or its
            :meth:`calibration`, is applied, and the samples are then searched for what is left.
        gains
            Known complex gains of the channels, which the samples are divided by.
        sources
            A source model, or a list of them. By default, dipoles on the campaign's box.
        obstacles
            Echo sources, which are left out of the far field.
        ground
            A :class:`xnfft.Ground` below the antenna. Its reflection is left out of the far field, as an echo is.
        progress
            Whether to show a bar; by default, on a terminal. A function is called with the fraction done and
            the stage.
        seed
            The seed of every random choice. The same call gives the same result.
        client
            A ``distributed.Client`` or a ``concurrent.futures.Executor``, whose workers take the frequencies, or
            the restarts if all frequencies are solved together. By default the active Dask client, if there is
            one; ``False`` keeps the work in this process.
        refine
            If false, return the method as published.
        noise_level
            The noise relative to the largest sample, in dB. By default it is estimated from the data.
        regularization
            The Tikhonov weight relative to the largest squared singular value, in dB. By default it follows
            from the noise.
        prior
            ``"white"`` expects all sources to be equally strong. ``"learned"`` goes on from that fit, learns where
            the currents are, and fits again, which is more accurate and slower. ``"auto"`` learns where phases
            are missing. A given ``regularization`` turns the learning off. The solution's ``prior`` says which
            was used.
        restarts
            How many random starts compete with the linear one. By default 3, followed by lifts until the best fit is
            certified or has been found twice.
        engine, precision, accuracy, device
            As for :meth:`operator`.
        options
            Options of the method.

        Returns
        -------
        xarray.Dataset
            A solution. Read ``reliable`` and ``reason`` before you use it. For a campaign that is chunked along
            ``frequency`` it is lazy: it is solved, and warns, when it is computed, on the scheduler that is active
            then.

        Warns
        -----
        UnreliableWarning
            If the error estimate is above the tolerance.
        UndersampledWarning
            If partially coherent data has too few samples for the linear formulation.
        """
        from xnfft._retrieval.retrieve import retrieve
        from xnfft._retrieval.setup.request import make_request

        request = make_request(
            method,
            sources=sources,
            probe=probe,
            gains=gains,
            obstacles=obstacles,
            ground=ground,
            calibrate=calibrate,
            refine=refine,
            tolerance=tolerance,
            noise_level=noise_level,
            regularization=regularization,
            prior=prior,
            restarts=restarts,
            engine=engine,
            precision=precision,
            accuracy=accuracy,
            device=device,
            seed=seed,
            **options,
        )
        with progress_bar(progress) as report:
            return retrieve(self._ds, request, report, client)

    def plan(self, method: Any = "auto", **arguments: Any) -> Plan:
        """Do the set-up for this geometry once, for many campaigns. The dataset needs no samples.

        Parameters
        ----------
        method, arguments
            As for :class:`xnfft.Plan`.
        """
        from xnfft._retrieval.reuse import Plan

        return Plan(self._ds, method, **arguments)

    def operator(
        self,
        *,
        frequency: Measure = None,
        sources: Any = None,
        probe: Any = None,
        engine: str = "auto",
        precision: str = "double",
        accuracy: float = 1e-4,
        device: str = "cpu",
    ) -> LinearOperator:
        """The map from source coefficients to samples, with rows in the order position, polarization, channel.

        Parameters
        ----------
        frequency
            One of the campaign's; it may be left out if there is only one.
        sources, probe
            As for :meth:`retrieve`.
        engine
            ``"dense"`` holds the matrix, ``"direct"`` sums every interaction in linear memory, and ``"fast"``
            takes about N log N. ``"auto"`` chooses by size, geometry and memory. ``"grid"``, which a solution reports
            where that choice has made use of a regular grid, is taken as ``"auto"``.
        precision
            ``"double"`` or ``"single"``.
        accuracy
            The relative error allowed to the fast engine.
        device
            ``"cpu"`` or ``"cuda"``.
        """
        from xnfft._retrieval.setup.request import make_request
        from xnfft._retrieval.setup.setup import campaign_operator

        request = make_request(
            sources=sources, probe=probe, engine=engine, precision=precision, accuracy=accuracy, device=device
        )
        return campaign_operator(self._ds, frequency, request)
