"""Figures read off patterns and solutions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from xnfft._api.accessor.base import Batched
from xnfft._util.types import Measure

if TYPE_CHECKING:
    from xnfft._results.analysis.far_fields import FarFields


class Analysis(Batched):
    def _far_fields(self) -> FarFields:
        from xnfft._results.analysis.far_fields import read_far_fields

        return read_far_fields(self._ds)

    def deviation(
        self,
        reference: xr.Dataset,
        *,
        fit_scale: bool = True,
        valid_only: bool = True,
        component: str = "total",
        co: Measure = None,
        probe: Any = None,
    ) -> xr.Dataset:
        """How far this pattern, solution or campaign lies from a reference, at each frequency.

        Far fields are compared unless one side is a campaign; then its samples are. A solution is evaluated
        wherever the other side has values. The reference must have every frequency and direction of this dataset.

        Parameters
        ----------
        reference
            A pattern, a solution or a campaign.
        fit_scale
            Whether to fit one complex factor first. Without it, level and phase must agree too.
        valid_only
            Whether to leave out the directions that are not valid on both sides.
        component
            ``"total"``, ``"co"``, ``"cross"``, ``"theta"``, ``"phi"``, Ludwig-3 ``"x"`` or ``"y"``, ``"rhcp"`` or
            ``"lhcp"``.
        co
            As for :meth:`components`.
        probe
            The probe that took a campaign's samples, if a solution is to be evaluated there.

        Returns
        -------
        xarray.Dataset
            For far fields: ``deviation`` (Paulus 2022, 4.15) with ``max_deviation`` and ``mean_deviation``;
            ``magnitude_error`` (Knapp 2021, 20) with ``max_magnitude_error`` and ``mean_magnitude_error``; ``enl``
            (Fuchs 2020); and the mask ``compared``. For samples: ``complex_deviation`` (Paulus 2022, 4.14), which is
            NaN without full coherence; ``group_deviation``, with the phase of each coherence group fitted;
            ``magnitude_deviation``; and the number of ``samples``. All these are in dB. Both also have
            ``cosine_similarity`` and the fitted ``scale``.
        """
        from xnfft._results.analysis.deviation import deviation_of
        from xnfft._results.analysis.far_deviation import Comparison

        return deviation_of(self._ds, reference, Comparison(fit_scale, valid_only, component, co), probe)

    def components(self, *, co: Measure = None) -> xr.Dataset:
        """A pattern with all its components and its polarization ellipse.

        Parameters
        ----------
        co
            The co-polarization: Ludwig-3 ``"x"``, ``"y"`` or an angle from x towards y; ``"theta"`` or ``"phi"``;
            ``"rhcp"`` or ``"lhcp"``. By default, the one that holds most of the main beam. The attribute
            ``co_polarization`` of the result names it.

        Returns
        -------
        xarray.Dataset
            A pattern that also has ``e_ludwig_x``, ``e_ludwig_y``, ``e_rhcp``, ``e_lhcp`` (the hands of IEEE 145),
            ``e_co``, ``e_cross``, ``axial_ratio`` in dB, and the major axis's ``tilt`` from θ towards φ.
        """
        from xnfft._results.analysis.grids import components_of

        return components_of(self._far_fields(), co)

    def uv(self, u: Measure = None, v: Measure = None, *, boresight: str = "+z", co: Measure = None) -> xr.Dataset:
        """The far field over direction cosines: exact from a solution, interpolated from a pattern.

        Parameters
        ----------
        u, v
            The axes of the grid; by default -1 to 1 in steps of 0.01. About +z they are sin θ cos φ and sin θ sin φ.
        boresight
            The axis at u = v = 0, such as ``"+z"`` or ``"-x"``. About ±z, v is along y, and otherwise along z.
        co
            As for :meth:`components`.

        Returns
        -------
        xarray.Dataset
            The variables of :meth:`components` over (frequency, u, v). They are NaN outside the unit circle, and
            where a pattern's grid ends or is too coarse.
        """
        from xnfft._results.analysis.grids import uv_of

        return uv_of(self._far_fields(), u, v, boresight, co)

    def azel(
        self, azimuth: Measure = None, elevation: Measure = None, *, boresight: str = "+z", co: Measure = None
    ) -> xr.Dataset:
        """The far field over azimuth and elevation, with u = sin(az)·cos(el) and v = sin(el) as in :meth:`uv`.

        Parameters
        ----------
        azimuth, elevation
            The axes of the grid; by default the whole sphere in steps of 1°.
        boresight
            The axis at which both are zero. With ``"+x"``, the azimuth is φ and the elevation is 90° − θ.
        co
            As for :meth:`components`.

        Returns
        -------
        xarray.Dataset
            The variables of :meth:`components` over (frequency, azimuth, elevation).
        """
        from xnfft._results.analysis.grids import azel_of

        return azel_of(self._far_fields(), azimuth, elevation, boresight, co)

    def figures(self, *, co: Measure = None) -> xr.Dataset:
        """The key figures of a pattern or solution. One that the grid or the valid region cannot give is NaN.

        Parameters
        ----------
        co
            As for :meth:`components`.

        Returns
        -------
        xarray.Dataset
            For each frequency: ``peak_theta``, ``peak_phi``, ``directivity``, ``radiated_power``, the half-power
            ``beamwidth`` in two planes with ``plane_phi``, ``sidelobe_level`` with ``sidelobe_theta`` and
            ``sidelobe_phi``, ``cross_polar_level``, ``cross_polar_at_peak``, ``axial_ratio``, ``front_to_back``, and
            ``phase_center`` with ``phase_center_residual``. Each has a ``NAME_uncertainty``: one standard deviation,
            from the errors that the data shows; :meth:`budget` adds those of the range. ``plane_name`` says which
            beamwidth is the E-plane's. Where ``open_scan`` is true, the power is that which crosses the scan, and up
            to the share ``power_outside`` misses it. After a scan in one polarization, the figures are those of the
            co-polar field.

        Warns
        -----
        XnfftWarning
            If more than a fifth of the power may miss the scan, or the peak lies outside the valid region.
        """
        from xnfft._results.analysis.figures import figures_of

        return figures_of(self._far_fields(), co)

    def budget(self, *, co: Measure = None, **tolerances: Any) -> xr.Dataset:
        """A solution's figures, with what each cause contributes to their uncertainty, after NIST's 18 terms.

        The data shows some causes. Others look like an antenna, and count only if their size is stated here.

        Parameters
        ----------
        co
            As for :meth:`components`.
        tolerances
            One standard deviation each. In dB: ``probe_pattern`` (at 45° from the probe's axis), ``probe_gain``,
            ``normalization``, ``mismatch`` and ``nonlinearity`` (for each 10 dB). As the level of a stray signal, such
            as ``"-50 dB"``: ``probe_polarization``, ``multiple_reflections``, ``room_scattering`` and ``leakage``.
            As an angle: ``probe_alignment``, ``aut_alignment`` and ``phase``. As a length: ``probe_position`` and
            ``probe_distance``. As a level and a phase, such as ``("0.1 dB", "1 deg")``: ``drift``, ``channels`` and
            ``polarizations``. With the sizes that ``calibrate=`` takes, and listed only if they are stated:
            ``alignment``, ``surfaces``, ``lag``, ``compression`` and ``floor``.

        Returns
        -------
        xarray.Dataset
            The variables of :meth:`figures`, with ``NAME_by_cause`` over (frequency, cause), and their root sum of
            squares as ``NAME_uncertainty``; both also for ``peak_gain``. ``error_by_cause`` is each cause's largest
            error of the pattern, in dB. ``status`` says how each cause was evaluated. One that was not is NaN, is
            missing from the sum, and makes ``complete`` false.
        """
        from xnfft._results.analysis.budget import budget_of

        return budget_of(self._far_fields(), co, tolerances)

    def check_mask(
        self,
        mask: Any,
        *,
        phi: Measure = None,
        theta: Measure = None,
        component: str | None = None,
        co: Measure = None,
        level: str = "normalized",
    ) -> xr.Dataset:
        """Whether cuts of a pattern or solution keep within a limit mask.

        Parameters
        ----------
        mask
            Rows of (angle, upper limit) or (angle, upper limit, lower limit), in degrees and dB, joined by straight
            lines. None is no limit, and an angle given twice is a step. Along θ, a mask with no negative angle
            holds on both sides of the axis.
        phi, theta
            As for :meth:`cut_figures`.
        component, co
            As for :meth:`deviation`. By default the total field, or the co-polar one if only that was measured.
        level
            ``"normalized"`` to the pattern's peak, or ``"directivity"``.

        Returns
        -------
        xarray.Dataset
            For each frequency and cut: the least ``margin`` in dB, negative beyond a limit, and its ``angle``;
            ``outcome``, which is ``"pass"``, ``"fail"`` or ``"undecided"``, with ``why``; and ``passed``. A cut is
            undecided if its margin is within twice the uncertainty, if the mask reaches outside the valid region, or
            if the result is not reliable.
        """
        from xnfft._results.analysis.masks import check_mask

        return check_mask(self._far_fields(), mask, phi, theta, component, co, level)

    def cut_figures(
        self, *, phi: Measure = None, theta: Measure = None, co: Measure = None, symmetric: bool = False
    ) -> xr.Dataset:
        """The figures of single cuts, each relative to the cut's own peak.

        Parameters
        ----------
        phi
            The planes of cuts along θ, which run on through the poles. By default 0° and 90°.
        theta
            In place of ``phi``, the cones of cuts along φ.
        co
            As for :meth:`components`.
        symmetric
            Whether to take the half of each cut from 0° to 180° and mirror it. Without that, half a cut gives no
            figures of a beam at its end.

        Returns
        -------
        xarray.Dataset
            ``peak_angle``, ``directivity``, ``beamwidth``, ``sidelobe_level`` and ``cross_polar_level`` for each
            frequency and cut, each with its ``NAME_uncertainty``; and ``open_scan`` and ``power_outside``.
        """
        from xnfft._results.analysis.cut_figures import cut_figures

        return cut_figures(self._far_fields(), phi, theta, co, symmetric)

    def gain(
        self, *, input_power: Measure = None, standard: xr.Dataset | None = None, standard_gain: Measure = None
    ) -> xr.Dataset:
        """Gain, from the input power or by comparison with a standard antenna.

        Parameters
        ----------
        input_power
            Such as ``"10 dBm"``, for all frequencies or for each. The samples must be peak amplitudes in V/m.
            The accepted power gives the gain, and the incident power the realised gain.
        standard
            The pattern or solution of a known antenna, measured with the same source, cables and probe.
        standard_gain
            Its peak gain in dBi, for all frequencies or for each.

        Returns
        -------
        xarray.Dataset
            ``gain`` in dB and ``valid`` over (frequency, theta, phi), and for each frequency ``peak_gain`` and
            ``efficiency``, each with its ``NAME_uncertainty``, ``open_scan`` and ``power_outside``. The uncertainty
            holds the errors that the data shows, and none of the input power or the standard's stated gain.
        """
        from xnfft._results.analysis.gain import gain_of

        return gain_of(self._far_fields(), input_power, standard, standard_gain)
