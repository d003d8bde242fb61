"""The fields of a solution."""

from typing import Any

import xarray as xr

from xnfft._api.accessor.base import Batched
from xnfft._util.types import Measure


class Fields(Batched):
    def far_field(self, theta: Measure = None, phi: Measure = None, *, field: str = "antenna") -> xr.Dataset:
        """The pattern of a solution: r·E·exp(+jkr), with its phase referred to the origin.

        Parameters
        ----------
        theta, phi
            The axes of the grid. By default, the whole sphere in steps of 1°. A negative θ continues a cut
            through the pole: ``theta=range(-180, 181), phi=[0, 90]`` gives two whole cuts.
        field
            ``"antenna"``; or, for a solution with obstacles, ``"obstacle"`` or ``"total"``. Over a ground,
            ``"total"`` is the installed pattern: it is zero below the horizon, and its directivity is that of a half
            space.

        Returns
        -------
        xarray.Dataset
            ``e_theta``, ``e_phi``, ``directivity``, ``valid`` and ``uncertainty`` over (frequency, theta, phi),
            and for each frequency ``peak_directivity``, ``open_scan``, the solution's verdict, and
            ``power_outside``, the share of the power that may miss the scan. The directivity is against the power
            that crosses it.
        """
        from xnfft._results.fields.far_field import pattern_of

        return pattern_of(self._ds, theta, phi, field)

    def near_field(
        self,
        at: Any = None,
        *,
        x: Measure = None,
        y: Measure = None,
        z: Measure = None,
        probe: Any = None,
        field: str = "antenna",
    ) -> xr.Dataset:
        """E and H of a solution outside its sources, at each of its frequencies.

        Parameters
        ----------
        at
            Points, with x, y and z along the last axis; or a campaign, for the places of its samples.
            By default, the samples that the solution came from.
        x, y, z
            A grid in place of ``at``. A list becomes a dimension, so one value and two lists make a plane.
        probe
            With a campaign, the model of the probe that gives ``signal``. By default, an ideal electric probe.
        field
            ``"antenna"``; ``"obstacle"``; or ``"total"``, with obstacles and the ground's reflection.

        Returns
        -------
        xarray.Dataset
            Complex ``e`` and ``h``, with Cartesian components along ``axis``. At a campaign's samples there is also
            ``signal``, and the result is itself a fully coherent campaign.

        Raises
        ------
        InputError
            If a point lies inside the sources, or on them.
        """
        from xnfft._results.fields.near_field import near_field_of

        return near_field_of(self._ds, at, {"x": x, "y": y, "z": z}, probe, field)

    def aperture_field(
        self,
        *,
        x: Measure = None,
        y: Measure = None,
        z: Measure = None,
        normal: str | None = None,
        valid_only: bool = False,
    ) -> xr.Dataset:
        """Fields and currents on a plane at the antenna, projected back from the far field.

        Only waves that propagate take part, so detail finer than half a wavelength is smoothed out.

        Parameters
        ----------
        x, y, z
            One value places the plane, and lists give its grid. By default it is the face of the antenna's box
            through which most power leaves, with a margin, in steps of an eighth of a wavelength.
        normal
            The side into which the antenna radiates, such as ``"+z"`` or ``"-x"``. By default, the stronger.
        valid_only
            Whether to leave out the waves that go outside the valid region. That rests on no extrapolation,
            but blurs the field.

        Returns
        -------
        xarray.Dataset
            ``e``, ``h``, ``electric_current`` (n × H) and ``magnetic_current`` (E × n), with Cartesian components
            along ``axis``.
        """
        from xnfft._results.analysis.aperture import aperture_field_of

        return aperture_field_of(self._ds, {"x": x, "y": y, "z": z}, normal, valid_only)

    def currents(self, *, field: str = "antenna") -> xr.Dataset:
        """A solution's equivalent currents, as densities on the surface that carries them.

        Many currents give the same field outside, and these are the smallest. For those that the antenna's own
        fields define, see :meth:`aperture_field`.

        Parameters
        ----------
        field
            ``"antenna"``; or, for a solution with obstacles, ``"obstacle"`` or ``"total"``.

        Returns
        -------
        xarray.Dataset
            ``electric_current``, ``magnetic_current``, ``normal`` and ``area`` at the points ``x``, ``y``, ``z``.
            Frequencies with fewer points are padded with NaN.
        """
        from xnfft._results.analysis.aperture import currents_of

        return currents_of(self._ds, field)

    def excitations(
        self, position: Measure, *, element: xr.Dataset | None = None, reference: int | None = None
    ) -> xr.Dataset:
        """The excitations of an array of like elements, fitted to a solution's far field in the valid region.

        Parameters
        ----------
        position
            The (x, y, z) of each element.
        element
            The pattern or solution of one element at the origin. By default a smooth pattern, common to all
            elements, is fitted with the excitations.
        reference
            The index of the element whose excitation is 1. By default, the median amplitude is 1, and the phase
            that most elements are near is 0.

        Returns
        -------
        xarray.Dataset
            Over (frequency, element): complex ``excitation``, its ``amplitude`` in dB and ``phase`` in degrees, and
            ``uncertainty``, its root-mean-square error in dB relative to 1. For each frequency, ``residual`` is the
            share of the far field that the array model does not explain.

        Warns
        -----
        UnreliableWarning
            If the residual or an uncertainty is above -20 dB.
        """
        from xnfft._results.analysis.excitations import excitations_of
        from xnfft._results.analysis.far_fields import read_far_fields

        return excitations_of(read_far_fields(self._ds), position, element, reference)
