"""Plots and the report."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import xarray as xr

from xnfft._accessor.base import Bound
from xnfft._types import Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotter(Bound):
    """``ds.nfft.plot``. Each method draws on ``ax=``, or on a new figure, and returns the axes.

    ``frequency=`` picks one frequency, and ``dynamic_range=`` is the span of a scale in dB.
    """

    def cut(
        self,
        phi: Measure = None,
        *,
        theta: Measure = None,
        frequency: Measure = None,
        component: str | list[str] = "total",
        co: Measure = None,
        reference: xr.Dataset | None = None,
        level: str = "normalized",
        polar: bool | None = None,
        dynamic_range: Measure = 60,
        ax: Axes | None = None,
        **line: Any,
    ) -> Axes:
        """Cuts of a pattern or solution, with their uncertainty band. Directions that are not valid are shaded.

        Parameters
        ----------
        phi
            The plane of a cut along θ, or several; by default 0° and 90°. A negative θ lies at φ + 180°.
        theta
            In place of ``phi``, the cone of a cut along φ, or several.
        frequency
            By default, all are drawn.
        component, co
            As for ``.nfft.deviation``; a list of components draws each.
        reference
            A pattern or solution, drawn with the deviation from it after one complex factor has been fitted.
        level
            ``"normalized"`` to the pattern's peak, or ``"directivity"``.
        polar
            Whether the axes are polar. By default, only if ``ax`` is.
        line
            Passed on to matplotlib, such as ``label=`` or ``color=``.
        """
        from xnfft._analysis.far_fields import read_far_fields
        from xnfft._plot.cuts import CutStyle, plot_cut

        style = CutStyle(level, polar, dynamic_range, line)
        return plot_cut(read_far_fields(self._ds), (phi, theta), frequency, component, co, reference, style, ax)

    def uv(
        self,
        quantity: str = "magnitude",
        *,
        frequency: Measure = None,
        component: str = "total",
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
        from xnfft._analysis.far_fields import read_far_fields
        from xnfft._plot.maps import plot_uv

        return plot_uv(read_far_fields(self._ds), frequency, component, co, quantity, boresight, dynamic_range, ax)

    def pattern3d(
        self,
        *,
        frequency: Measure = None,
        component: str = "total",
        co: Measure = None,
        dynamic_range: Measure = 40,
        ax: Axes | None = None,
    ) -> Axes:
        """A pattern or solution on 3D axes, with the level as radius and colour. What is not valid is grey."""
        from xnfft._analysis.far_fields import read_far_fields
        from xnfft._plot.maps import plot_pattern3d

        return plot_pattern3d(read_far_fields(self._ds), frequency, component, co, dynamic_range, ax)

    def near_field(
        self,
        quantity: str = "magnitude",
        *,
        frequency: Measure = None,
        polarization: int | None = None,
        channel: int | None = None,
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
            Indices. By default, the strongest polarization and its first channel.
        surface
            Of several planes, cylinders or spheres, the index counted from the origin outwards. By default the
            nearest, or all of them on 3D axes.
        variable, component
            For a computed field: ``"e"`` (the default) or ``"h"``, and ``"x"``, ``"y"`` or ``"z"``. By default,
            the magnitude is the whole vector's, and the phase is the strongest component's.
        """
        from xnfft._plot.samples import plot_near_field

        picks = {"polarization": polarization, "channel": channel, "surface": surface}
        return plot_near_field(self._ds, quantity, frequency, picks, variable, component, dynamic_range, ax)

    def scan(self, *, frequency: Measure = None, ax: Axes | None = None) -> Axes:
        """On 3D axes, the samples by coherence group, the antenna's box, and a solution's sources and obstacles."""
        from xnfft._plot.samples import plot_scan

        return plot_scan(self._ds, frequency, ax)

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

        return plot_currents(self._ds, kind, quantity, frequency, component, dynamic_range, ax)

    def convergence(self, *, frequency: Measure = None, ax: Axes | None = None) -> Axes:
        """The cost at each iteration, of a solution or of each method of a comparison."""
        from xnfft._plot.studies import plot_convergence

        return plot_convergence(self._ds, frequency, ax)

    def success_rates(self, *, ax: Axes | None = None) -> Axes:
        """The result of :func:`xnfft.success_rates`: a curve over m/n for each method."""
        from xnfft._plot.studies import plot_success_rates

        return plot_success_rates(self._ds, ax)


class Plots(Bound):
    @property
    def plot(self) -> Plotter:
        """The plots, such as ``pattern.nfft.plot.cut(phi=0)``."""
        return Plotter(self._ds)

    def report(self, path: str | os.PathLike[str], *, reference: xr.Dataset | None = None) -> None:
        """Write one self-contained HTML page on a solution: the verdict, key figures, plots and provenance.

        Parameters
        ----------
        path
            The file. A failed write leaves an existing one alone.
        reference
            A pattern or solution to compare with.
        """
        from xnfft._plot.report import write_report

        write_report(self._ds, path, reference)
