"""Plots and the report."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from xnfft._api.accessor.base import Bound
from xnfft._util.types import Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotter(Bound):
    """``ds.nfft.plot``. Each method draws on ``ax=``, or on a new figure, and returns the axes.

    ``frequency=`` picks one frequency, and ``dynamic_range=`` is the span of a scale in dB.
    """

    def _one(self) -> xr.Dataset:
        """The dataset, for a plot that has no room for a batch."""
        from xnfft._datasets.batch import refuse_batch

        refuse_batch(self._ds)
        return self._ds

    def cut(
        self,
        phi: Measure = None,
        *,
        theta: Measure = None,
        frequency: Measure = None,
        quantity: str = "magnitude",
        component: str | list[str] | None = None,
        co: Measure = None,
        reference: xr.Dataset | None = None,
        mask: Any = None,
        level: str = "normalized",
        polar: bool | None = None,
        dynamic_range: Measure = None,
        ax: Axes | None = None,
        **line: Any,
    ) -> Axes:
        """Cuts of a pattern or solution, with their uncertainty band. The axes open on the valid region.

        Parameters
        ----------
        phi
            The plane of a cut along θ, or several; by default 0° and 90°. A negative θ lies at φ + 180°.
        theta
            In place of ``phi``, the cone of a cut along φ, or several.
        frequency
            By default, all are drawn.
        quantity
            ``"magnitude"``, ``"phase"`` relative to that at the peak, or ``"axial_ratio"``.
        component, co
            As for ``.nfft.deviation``; a list of components draws each. By default the total field, or the co-polar
            one for a phase and after a scan in one polarization.
        mask
            Limits as for ``.nfft.check_mask``, which are drawn with the outcome.
        dynamic_range
            By default 60 dB, or 20 dB for the axial ratio.
        reference
            A pattern or solution, drawn with the deviation from it after one complex factor has been fitted.
        level
            ``"normalized"`` to the pattern's peak, or ``"directivity"``.
        polar
            Whether the axes are polar. By default, only if ``ax`` is.
        line
            Passed on to matplotlib, such as ``label=`` or ``color=``.
        """
        from xnfft._datasets.batch import Batch
        from xnfft._plot.cuts import CutOptions, plot_cuts
        from xnfft._results.analysis.far_fields import read_far_fields

        how = CutOptions(quantity, component, co, reference, mask, level, polar, dynamic_range, line)
        batch = Batch(self._ds, reference)
        members = {str(own): (read_far_fields(own.of(self._ds)), own.of(reference)) for own in batch.members}
        return plot_cuts(members, (phi, theta), frequency, how, ax)

    def figures(
        self, name: str = "directivity", *, limits: Any = None, co: Measure = None, ax: Axes | None = None
    ) -> Axes:
        """One figure over frequency, with bars of twice its uncertainty.

        The dataset is a pattern or a solution, or a result of ``figures``, ``cut_figures``, ``budget`` or ``gain``.

        Parameters
        ----------
        name
            Such as ``"beamwidth"``, ``"peak_gain"``, or a solution's ``"error_estimate"``.
        limits
            The lowest and the highest value allowed, either of them None. They are drawn with the outcome.
        co
            As for ``.nfft.components``.
        """
        from xnfft._plot.figures import plot_figures

        return plot_figures(self._ds, name, limits, co, ax)

    def budget(self, name: str = "directivity", *, frequency: Measure = None, ax: Axes | None = None) -> Axes:
        """What each cause contributes to one figure's uncertainty, from a solution or a result of ``.nfft.budget``."""
        from xnfft._plot.figures import plot_budget

        return plot_budget(self._one(), name, frequency, ax)

    def uv(
        self,
        quantity: str = "magnitude",
        *,
        frequency: Measure = None,
        component: str | None = None,
        co: Measure = None,
        boresight: str | None = None,
        dynamic_range: Measure = 50,
        ax: Axes | None = None,
    ) -> Axes:
        """A map of a pattern or solution over direction cosines. Directions that are not valid are hatched.

        Parameters
        ----------
        quantity
            ``"magnitude"``, or the ``"phase"`` of one component.
        component, co
            As for ``.nfft.deviation``.
        boresight
            As for ``.nfft.uv``. By default, the axis nearest to the peak.
        """
        from xnfft._plot.maps import plot_uv
        from xnfft._results.analysis.far_fields import read_far_fields

        return plot_uv(read_far_fields(self._one()), frequency, component, co, quantity, boresight, dynamic_range, ax)

    def pattern3d(
        self,
        *,
        frequency: Measure = None,
        component: str | None = None,
        co: Measure = None,
        dynamic_range: Measure = 40,
        ax: Axes | None = None,
    ) -> Axes:
        """A pattern or solution on 3D axes, with the level as radius and colour. What is not valid is grey."""
        from xnfft._plot.maps import plot_pattern3d
        from xnfft._results.analysis.far_fields import read_far_fields

        return plot_pattern3d(read_far_fields(self._one()), frequency, component, co, dynamic_range, ax)

    def near_field(
        self,
        quantity: str = "magnitude",
        *,
        frequency: Measure = None,
        polarization: int | str | None = None,
        channel: int | str | None = None,
        surface: int | None = None,
        variable: str | None = None,
        component: str | None = None,
        dynamic_range: Measure = 50,
        ax: Axes | None = None,
    ) -> Axes:
        """The samples of a campaign, the fitted ones of a solution, or a result of ``.nfft.near_field``.

        A plane, a cylinder or a sphere is drawn flat, whether its samples are regular or not. Any other scan is drawn
        in space, or over θ and φ if ``ax`` is not 3D.

        Parameters
        ----------
        quantity
            ``"magnitude"``, ``"phase"``, or a solution's ``"residual"``. Without full coherence, a campaign's phase
            is relative to another sample of the same group.
        polarization, channel
            Indices, or labels that are text. By default, the strongest polarization and its first channel.
        surface
            Of several planes, cylinders or spheres, the index counted from the origin outwards. By default the
            nearest, or all of them on 3D axes.
        variable, component
            For a computed field: ``"e"`` (the default) or ``"h"``, and ``"x"``, ``"y"`` or ``"z"``. By default,
            the magnitude is the whole vector's, and the phase is the strongest component's. For a solution,
            ``variable="measured"`` draws the measured samples in place of the fitted ones.
        """
        from xnfft._plot.samples import plot_near_field

        picks = {"polarization": polarization, "channel": channel, "surface": surface}
        return plot_near_field(self._one(), quantity, frequency, picks, variable, component, dynamic_range, ax)

    def fit(
        self,
        quantity: str = "magnitude",
        *,
        frequency: Measure = None,
        polarization: int | str | None = None,
        channel: int | str | None = None,
        surface: int | None = None,
        dynamic_range: Measure = 50,
        ax: Any = None,
    ) -> Any:
        """A solution's measured near field, the fitted one on the same scale, and the residual, side by side.

        The arguments are those of :meth:`near_field`. ``ax`` is a figure or three axes, and three are returned.
        """
        from xnfft._plot.samples import plot_fit

        picks = {"polarization": polarization, "channel": channel, "surface": surface}
        return plot_fit(self._one(), quantity, frequency, picks, dynamic_range, ax)

    def calibration(self, *, frequency: Measure = None, ax: Any = None) -> Any:
        """What a solution has fitted of the instrument: gains, drift, and the outliers among the residuals.

        ``ax`` is a figure or five axes. They are returned in the order: level of the gains and of the drift, phase
        of the gains and of the drift, residuals. Those of a term that was not fitted are hidden.
        """
        from xnfft._plot.calibration import plot_calibration

        return plot_calibration(self._one(), frequency, ax)

    def scan(self, *, frequency: Measure = None, ax: Axes | None = None) -> Axes:
        """On 3D axes, the samples by coherence group, the antenna's box, and a solution's sources and obstacles."""
        from xnfft._plot.samples import plot_scan

        return plot_scan(self._one(), frequency, ax)

    def currents(
        self,
        quantity: str = "magnitude",
        *,
        frequency: Measure = None,
        kind: str = "magnetic",
        component: str | None = None,
        dynamic_range: Measure = 30,
        ax: Axes | None = None,
    ) -> Axes:
        """The currents on a solution's aperture, or a result of ``.nfft.aperture_field`` or ``.nfft.currents``.

        Parameters
        ----------
        quantity
            ``"magnitude"`` or ``"phase"``.
        kind
            ``"magnetic"`` or ``"electric"``.
        component
            As for :meth:`near_field`.
        """
        from xnfft._plot.samples import plot_currents

        return plot_currents(self._one(), kind, quantity, frequency, component, dynamic_range, ax)

    def convergence(self, *, frequency: Measure = None, ax: Axes | None = None) -> Axes:
        """The misfit at each step of the search, of a solution or of each method of a comparison."""
        from xnfft._plot.studies import plot_convergence

        return plot_convergence(self._ds, frequency, ax)

    def delay_response(
        self, *, gate: Any = None, follow: bool = True, dynamic_range: Measure = 70, ax: Axes | None = None, **line: Any
    ) -> Axes:
        """The power of a campaign's coherent sweep over delay, to choose a time gate by.

        Parameters
        ----------
        gate
            A start and a stop, or one span, as for ``.nfft.gate``. It is shaded.
        follow
            As for ``.nfft.delay_response``.
        line
            Passed on to matplotlib, such as ``label=`` or ``color=``.
        """
        from xnfft._plot.delays import plot_delay_response

        return plot_delay_response(self._ds, gate, follow, dynamic_range, ax, line)

    def success_rates(self, *, ax: Axes | None = None) -> Axes:
        """The result of :func:`xnfft.success_rates`: a curve over m/n for each method."""
        from xnfft._plot.studies import plot_success_rates

        return plot_success_rates(self._ds, ax)


class Plots(Bound):
    @property
    def plot(self) -> Plotter:
        """The plots, such as ``pattern.nfft.plot.cut(phi=0)``."""
        return Plotter(self._ds)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        reference: xr.Dataset | None = None,
        title: str | None = None,
        inputs: Any = None,
        gain: xr.Dataset | None = None,
        tolerances: Mapping[str, Any] | None = None,
        mask: Any = None,
        co: Measure = None,
    ) -> None:
        """Write one self-contained HTML page on a solution, to be read, printed and signed.

        Parameters
        ----------
        path
            The file. A failed write leaves an existing one alone. A batch needs a name such as ``"beam-{beam}.html"``.
        reference
            A pattern or solution to compare with.
        title
            By default, the dataset's attribute ``title``.
        inputs
            The names of input files, beside those that the solution has recorded.
        gain
            A result of :meth:`gain`.
        tolerances
            The arguments of :meth:`budget`, as a mapping. The ± of each figure then includes them.
        mask
            Limits for the cuts φ = 0° and 90°, as for :meth:`check_mask`. Or a mapping of that method's arguments,
            such as ``{"mask": rows, "theta": 90}``, or a list of mappings.
        co
            As for :meth:`components`.
        """
        from xnfft._datasets.batch import Batch, member_paths
        from xnfft._plot.report.page import ReportOptions, write_report

        batch = Batch(self._ds)
        for member, file in zip(batch.members, member_paths(batch, path), strict=True):
            how = ReportOptions(member.of(reference), title, inputs, member.of(gain), tolerances, mask, co)
            with member.named_in_errors():
                write_report(member.of(self._ds), file, how, str(member))
