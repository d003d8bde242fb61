"""A probe given by its own far-field pattern."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xnfft._datasets.pattern import read_pattern
from xnfft._datasets.schema import kind_of
from xnfft._forward.geometry.directions import fibonacci_directions, spherical_frame
from xnfft._forward.geometry.surfaces import as_direction, describe_vector, fingerprint
from xnfft._forward.probes.fitting import Fitted, fit_dipoles
from xnfft._forward.probes.model import Elements, ProbeModel
from xnfft._util.errors import InputError, warn
from xnfft._util.frequencies import find_frequencies
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_decibels, decibels, format_frequency, wavenumber

# Relative to the peak: the weakest co-polar response on boresight to normalise by, and the largest change between
# two frequencies over which to interpolate, which keeps that error near −40 dB.
_WEAKEST_BORESIGHT, _LARGEST_CHANGE = 0.1, 0.3
_POOR_FIT, _USELESS_FIT = -30.0, -15.0
_WIDEST_GAP = np.radians(20.0)


class PatternProbe(ProbeModel):
    """A probe of any kind, as dipoles that are fitted to the pattern with which it transmits.

    Parameters
    ----------
    pattern
        A pattern dataset with complex ``e_theta`` and ``e_phi``, as from :func:`xnfft.open_dataset`. Its origin is
        the point that a campaign's x, y and z refer to. It must cover the directions in which the probe sees the
        antenna, in θ and φ. Between its frequencies it is interpolated.
    boresight, polarization
        The directions in the pattern's own coordinates that a campaign's (nx, ny, nz) and (px, py, pz) stand for.
    normalize
        If true, a plane wave along the boresight reads as its E at the origin. If false, a plane wave reads as
        the product of the pattern and its E, which keeps the level and phase between several probes or frequencies.
    tolerance
        The deviation from the pattern at which the fit stops, in dB. It also stops at the pattern's own noise.
        A coarser fit has fewer dipoles, and is faster to apply.
    """

    def __init__(
        self,
        pattern: xr.Dataset,
        *,
        boresight: Measure = (0, 0, 1),
        polarization: Measure = (1, 0, 0),
        normalize: bool = True,
        tolerance: Measure = -65,
    ) -> None:
        if not isinstance(pattern, xr.Dataset) or kind_of(pattern) != "pattern":
            raise InputError(
                "pattern must be a dataset with e_theta and e_phi. Open a file with xnfft.open_dataset(path), "
                "or take solution.nfft.far_field()."
            )
        self.boresight, self.polarization = (
            as_direction(boresight, "boresight"),
            as_direction(polarization, "polarization"),
        )
        if abs(self.boresight @ self.polarization) > 1e-3:
            raise InputError("boresight and polarization must be perpendicular; pass both.")
        self.normalize, self.tolerance = bool(normalize), as_decibels(tolerance, "tolerance")
        if self.tolerance > -20:
            raise InputError(f"tolerance is in dB, −20 or less, such as -65; got {self.tolerance:g}.")
        ds = read_pattern(pattern).sortby("frequency")
        self.frequencies = ds["frequency"].values
        if np.isnan(self.frequencies).any():
            raise InputError(
                "The probe's pattern states no frequency; give it one: "
                'pattern.assign_coords(frequency=("frequency", [10e9], {"units": "Hz"})).'
            )
        frame = np.array([self.polarization, np.cross(self.boresight, self.polarization), self.boresight])
        angles = np.radians(ds["theta"].values)[:, None], np.radians(ds["phi"].values)
        self._directions, first, second = (vectors.reshape(-1, 3) @ frame.T for vectors in spherical_frame(*angles))
        e_theta, e_phi = (ds[name].values.reshape(self.frequencies.size, -1, 1) for name in ("e_theta", "e_phi"))
        self._fields = e_theta * first + e_phi * second
        if "valid" in ds:
            self._fields[~ds["valid"].values.reshape(self.frequencies.size, -1)] = np.nan
        self._checksum = fingerprint(self.frequencies, self._directions, np.nan_to_num(self._fields))
        self._fits: dict[float, Elements] = {}

    def __repr__(self) -> str:
        return (
            f"PatternProbe(checksum {self._checksum}, boresight={describe_vector(self.boresight)}, "
            f"polarization={describe_vector(self.polarization)}, "
            f"normalize={self.normalize}, tolerance={self.tolerance:g})"
        )

    def _elements(self, frequency: float) -> Elements:
        self._check_band(frequency, self.frequencies[0], self.frequencies[-1], "Give a pattern at this frequency.")
        if frequency not in self._fits:
            self._fits[frequency] = self._fitted(frequency)
        return self._fits[frequency]

    def _fitted(self, frequency: float) -> Elements:
        field, k = self._field_at(frequency), wavenumber(frequency)
        known = np.isfinite(field.sum(axis=1))
        reach = self._reach(known)
        fit = fit_dipoles(self._directions[known], field[known], k, 10 ** (self.tolerance / 20))
        self._check_fit(fit, frequency)
        elements = fit.elements._replace(reach=reach)
        return elements.scaled(1 / elements.on_boresight(k)) if self.normalize else elements

    def _field_at(self, frequency: float) -> Array:
        if (place := int(find_frequencies(frequency, self.frequencies)[0])) >= 0:
            return self._scaled(place)
        above = int(np.clip(np.searchsorted(self.frequencies, frequency), 1, self.frequencies.size - 1))
        (low, high), lower, upper = (
            self.frequencies[above - 1 : above + 1],
            self._scaled(above - 1),
            self._scaled(above),
        )
        if np.nanmax(np.abs(upper - lower)) > _LARGEST_CHANGE * np.nanmax(np.abs(lower)):
            raise InputError(
                f"The probe's pattern changes too much from {format_frequency(low)} to {format_frequency(high)} to be "
                f"interpolated; give a pattern at {format_frequency(frequency)}."
            )
        return lower + (frequency - low) / (high - low) * (upper - lower)

    def _scaled(self, index: int) -> Array:
        field = self._fields[index]
        known, where = np.isfinite(field).all(axis=1), format_frequency(self.frequencies[index])
        if not field[known].any():
            raise InputError(f"The probe's pattern at {where} is all zero, NaN or not valid.")
        if not self.normalize:
            return field
        ahead = field[known][np.argmax(self._directions[known, 2]), 0]
        if (share := abs(ahead) / np.linalg.norm(field[known], axis=1).max()) < _WEAKEST_BORESIGHT:
            raise InputError(
                f"At {where} the probe's pattern has {decibels(share):.0f} dB of its peak for the boresight "
                f"{describe_vector(self.boresight)} and the polarization {describe_vector(self.polarization)}. Pass "
                "the directions that it has, such as polarization=(0, 1, 0); or normalize=False if that null is meant."
            )
        return field / ahead

    def _reach(self, known: Array) -> float:
        """The half-angle of the cone about the boresight that the pattern samples without a wide gap."""
        wanted = fibonacci_directions(2000)
        gaps = 2 * np.arcsin(np.minimum(KDTree(self._directions[known]).query(wanted)[0] / 2, 1))
        widest = np.arccos(np.clip(self._directions[known, 2].min(), -1, 1))
        holes = np.arccos(wanted[gaps > _WIDEST_GAP, 2])
        if holes.size and holes.min() < min(widest, np.pi / 2) - 1e-6:
            raise InputError(
                f"The probe's pattern has a gap {np.degrees(holes.min()):.0f}° from its boresight. A few cuts do not "
                "determine a probe; give its pattern in steps of at most 20° in θ and φ."
            )
        return float(min(widest, holes.min() - _WIDEST_GAP)) if holes.size else np.pi

    def _check_fit(self, fit: Fitted, frequency: float) -> None:
        level = decibels(fit.error)
        text = (
            f"At {format_frequency(frequency)} dipoles match the probe's pattern to only {level:.0f} dB. Check that it "
            "has its phases, is sampled finely enough, and that the probe is under five wavelengths across."
        )
        if level > _USELESS_FIT:
            raise InputError(text)
        if level > max(_POOR_FIT, self.tolerance):
            warn(text)
