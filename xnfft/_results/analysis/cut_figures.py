"""Figures along one closed cut. Angles are in degrees."""

import numpy as np
import xarray as xr

from xnfft._results.analysis.beam import outshone, unit_vector
from xnfft._results.analysis.cuts import DIP, Path, cut_angles, cut_path, half_power_edges, power_ratio, which_cut
from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.figures import warn_of_outside, with_uncertainties
from xnfft._results.analysis.polarization import co_polarization, describe
from xnfft._results.analysis.sky import Sky, highest, intensity_of
from xnfft._results.analysis.uncertainty.spread import Gauge, Sensitivity
from xnfft._util.errors import warn
from xnfft._util.polarization import Polarization, orthogonal, project
from xnfft._util.types import Array, Measure
from xnfft._util.units import decibels

_UNITS = {
    "peak_angle": "degree",
    "directivity": "dB",
    "beamwidth": "degree",
    "sidelobe_level": "dB",
    "cross_polar_level": "dB",
}


def cut_figures(ours: FarFields, phi: Measure, theta: Measure, co: Measure, symmetric: bool) -> xr.Dataset:
    fixed, angles = which_cut(phi, theta)
    polarization = co_polarization(co, ours.skies)
    paths = [cut_path(fixed, angle, symmetric) for angle in angles]
    found = [[_figures_along(sky.known, path, polarization) for path in paths] for sky in ours.skies]
    warn_of_outside(ours, "directivity")
    variables = {
        name: (("frequency", fixed), [[cut[name] for cut in row] for row in found], {"units": unit})
        for figure, unit in _UNITS.items()
        for name in (figure, f"{figure}_uncertainty")
    }
    coords = {fixed: (fixed, angles, {"units": "degree"})}
    return ours.result(variables | ours.open_scan, coords, co_polarization=describe(polarization))


def _figures_along(sky: Sky, path: Path, co: Polarization) -> dict[str, Array]:
    along = cut_angles(sky)
    theta, phi = path(along)
    intensity, valid = sky.intensity(theta, phi), sky.valid(theta, phi)
    top = _top(np.where(valid, intensity, np.nan))
    if along[top] % 180 == 0 and np.isnan(intensity.take([top - 1, top + 1], mode="wrap")).sum() == 1:
        warn(
            "A cut ends at its peak, so its figures are NaN. Give it both sides, as theta=range(-180, 181) does; "
            "or pass symmetric=True, or call cut_figures() on the solution."
        )
    peak = unit_vector(theta[top], phi[top])
    if not (valid[top] and intensity[top] > 0) or outshone(sky, peak, intensity[top], theta, phi, intensity):
        return with_uncertainties(dict.fromkeys(_UNITS, np.nan), {})

    def figures(intensities: Array, field: Array, power: float) -> dict[str, float]:
        """From values in the valid directions alone."""
        levels = np.full(along.size, np.nan)
        levels[valid] = intensities
        found = _lobe_figures(levels, power * sky.total)
        # Inside the valid region, only a grid that is too coarse leaves a gap.
        if np.isnan(intensities).any():
            found["sidelobe_level"] = np.nan
        if sky.measured is None and np.isfinite(found["peak_angle"]):
            wanted, unwanted = (highest(np.abs(project(field, phi[valid], own))) for own in (co, orthogonal(co)))
            found["cross_polar_level"] = decibels(unwanted) - decibels(wanted)
        return found

    def read(fields: Array, powers: Array) -> dict[str, Array]:
        columns = zip(np.moveaxis(fields, -1, 0), powers, strict=True)
        rows = [figures(intensity_of(field), field, power) for field, power in columns]
        return {name: np.array([row[name] for row in rows]) for name in _UNITS}

    found = figures(intensity[valid], sky.field(theta[valid], phi[valid]), 1.0)
    sensitivity = Sensitivity(sky, [Gauge(theta[valid], phi[valid], read)], found["beamwidth"])
    return with_uncertainties(found, sensitivity.uncertainties())


def _top(levels: Array) -> int:
    return int(np.argmax(levels >= highest(levels) * (1 - 1e-9)))


def _lobe_figures(levels: Array, total: float) -> dict[str, float]:
    """From intensities that go evenly round the circle."""
    top, figures = _top(levels), dict.fromkeys(_UNITS, np.nan)
    levels = np.roll(levels, -top)
    before, peak, after = levels[[-1, 0, 1]]
    if np.isnan(before + after):
        return figures
    curvature = 2 * peak - before - after
    shift = (after - before) / (2 * curvature) if curvature > 1e-10 * peak else 0.0
    behind, ahead = half_power_edges(levels)
    return figures | {
        "peak_angle": 180 - (180 - (top + shift) * 360 / levels.size) % 360,
        "directivity": power_ratio(4 * np.pi * peak / total),
        "beamwidth": ahead - behind,
        "sidelobe_level": power_ratio(_sidelobe(levels)),
    }


def _sidelobe(levels: Array) -> float:
    """The highest other lobe, relative to the first of the intensities; NaN if a gap in them may hide its top."""
    from scipy.signal import find_peaks  # Slow to import, and only this needs it.

    # Nothing is known past a gap, so a flank that rises into one counts as a lobe.
    line = np.append(np.nan_to_num(levels), levels[0])
    tops = find_peaks(power_ratio(line / levels[0]), prominence=-power_ratio(DIP))[0]
    if not tops.size:
        return np.nan
    top = tops[np.argmax(line[tops])]
    return np.nan if np.isnan(levels.take([top - 1, top + 1], mode="wrap")).any() else line[top] / levels[0]
