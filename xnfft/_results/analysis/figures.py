"""The figures of a data sheet, for each frequency."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xnfft._forward.geometry.directions import angles_of, spherical_frame
from xnfft._results.analysis.beam import Beam, degrees_of, find_beam, outside_level, peaks_in_hole
from xnfft._results.analysis.cuts import DIP, power_ratio
from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.polarization import axial_ratio, co_polarization, describe
from xnfft._results.analysis.sky import Sky, highest
from xnfft._results.analysis.uncertainty.beam_gauges import beam_sensitivity
from xnfft._results.analysis.uncertainty.spread import Sensitivity, Spreads
from xnfft._util.errors import UnreliableWarning, warn
from xnfft._util.polarization import Polarization, orthogonal, project
from xnfft._util.types import WAVE_IMPEDANCE, Array, Measure
from xnfft._util.units import decibels, factor, format_frequency

LABELS = {"plane": ["meridian", "transverse"], "axis": list("xyz")}
# Name: unit, and the dimensions after the frequency.
FIGURES = {
    "peak_theta": ("degree",),
    "peak_phi": ("degree",),
    "directivity": ("dB",),
    "radiated_power": ("W",),
    "power_outside": ("1",),
    "beamwidth": ("degree", "plane"),
    "plane_phi": ("degree",),
    "sidelobe_level": ("dB",),
    "sidelobe_theta": ("degree",),
    "sidelobe_phi": ("degree",),
    "cross_polar_level": ("dB",),
    "cross_polar_at_peak": ("dB",),
    "axial_ratio": ("dB",),
    "front_to_back": ("dB",),
    "phase_center": ("m", "axis"),
    "phase_center_residual": ("degree",),
}
_CROSS_POLAR = ("cross_polar_level", "cross_polar_at_peak", "axial_ratio")
# If this share of the power misses the scan, the directivity is 1 dB too high.
MUCH_OUTSIDE = 0.2
# A plane is named after the E or H field if that lies within 15° of it.
_ALONG_PLANE = np.cos(np.radians(15)) ** 2


@dataclass(frozen=True)
class Reading:
    """The figures at one frequency, and how they answer to errors."""

    beam: Beam | None
    values: dict[str, Any]
    sensitivity: Sensitivity

    def scaled(self, spreads: Spreads) -> Spreads:
        """In the figures' own units."""
        if not spreads:
            return {}
        return spreads | {"radiated_power": spreads["radiated_power"] * self.values["radiated_power"]}


def read_figures(sky: Sky, co: Polarization, unit: str) -> Reading:
    sky = sky.known
    beam = find_beam(sky)
    values: dict[str, Any] = {
        name: np.full([len(LABELS[dim]) for dim in dims], np.nan) for name, (_, *dims) in FIGURES.items()
    }
    values |= {} if beam is None else _beam_figures(beam, co)
    values |= {} if sky.measured is None else dict.fromkeys(_CROSS_POLAR, np.nan)
    values["radiated_power"] = (factor(unit, "V") or np.nan) ** 2 * sky.total / (2 * WAVE_IMPEDANCE)
    values["power_outside"] = sky.power_outside
    return Reading(beam, values, beam_sensitivity(sky, beam, co))


def with_uncertainties(values: Mapping[str, Any], spreads: Spreads) -> dict[str, Array]:
    """Each figure, followed by its uncertainty. A figure that is unknown has none."""
    both = {}
    for name, value in values.items():
        both[name] = value
        both[f"{name}_uncertainty"] = np.where(np.isnan(value), np.nan, spreads.get(name, np.nan))
    return both


def figures_of(ours: FarFields, co: Measure) -> xr.Dataset:
    polarization = co_polarization(co, ours.skies)
    readings = [read_figures(sky, polarization, ours.unit) for sky in ours.skies]
    for sky, reading in zip(ours.skies, readings, strict=True):
        if reading.beam is None and not all(np.isfinite(axis.step) for axis in sky.axes):
            warn(
                "This pattern holds only cuts, which do not surround its peak, so its figures are NaN. "
                "Call figures() on the solution, or use cut_figures()."
            )
            break
        if reading.beam is None and peaks_in_hole(sky):
            warn(
                "This pattern peaks at a pole that its θ steps over, so its figures are NaN. Export it with the pole "
                "among its angles, or call figures() on the solution."
            )
            break
    else:
        if lost := [sky for sky, own in zip(ours.skies, readings, strict=True) if own.beam is None and sky.open_scan]:
            warn(f"{_where(lost, ours)} the figures are NaN. {why_no_beam(lost[0])}", UnreliableWarning)
    if beyond := [own.beam.sky for own in readings if own.beam is not None and not own.beam.valid]:
        warn(
            f"{_where(beyond, ours)} the peak lies just outside the valid region, and is extrapolated by up to 1 dB. "
            "Scan further, or give a tighter box."
        )
    warn_of_outside(ours, "directivity and the radiated power")
    return figures_dataset(ours, readings, polarization)


def figures_dataset(ours: FarFields, readings: list[Reading], co: Polarization) -> xr.Dataset:
    rows = [with_uncertainties(own.values, own.scaled(own.sensitivity.uncertainties())) for own in readings]
    variables = {
        name: (("frequency", *dims), np.array([row[name] for row in rows]), {"units": unit})
        for figure, (unit, *dims) in FIGURES.items()
        for name in (figure, f"{figure}_uncertainty")
    }
    names = np.array([plane_names(reading.beam) for reading in readings])
    variables["plane_name"] = (("frequency", "plane"), names, {"units": "1"})
    return ours.result(variables | ours.open_scan, LABELS, co_polarization=describe(co))


def _where(skies: list[Sky], ours: FarFields) -> str:
    more = f" and {len(skies) - 1} more of {len(ours.skies)} frequencies" if len(skies) > 1 else ""
    return f"At {format_frequency(skies[0].frequency)}{more}"


def why_no_beam(sky: Sky) -> str:
    """For an open scan whose valid region does not hold the peak."""
    level, theta, phi = outside_level(sky.known)
    if not np.isfinite(sky.trusted_nodes).any():
        return "The scan has no valid region. Enlarge it, move it closer, or give a tighter box."
    if not level > 1 / DIP:
        return "The peak lies at the edge of the valid region or beyond it. Scan further, or give a tighter box."
    return (
        f"The strongest lobe, at θ = {theta:.0f}°, φ = {phi:.0f}°, lies outside the valid region, "
        f"{power_ratio(level):.0f} dB above all within it. Either it is false, because the box is not on the antenna, "
        "or the scan misses the beam."
    )


def warn_of_outside(ours: FarFields, what: str) -> None:
    if much := sorted((s for s in ours.skies if s.power_outside > MUCH_OUTSIDE), key=lambda s: -s.power_outside):
        warn(
            f"{_where(much, ours)} the pattern is still strong at the rim of the scan: up to "
            f"{much[0].power_outside:.0%} of the power lies outside, and is not counted in the {what}. "
            "Mind the uncertainty, or scan a wider angle."
        )


def plane_names(beam: Beam | None) -> list[str]:
    """What an engineer calls the two planes of the beamwidths, such as "E-plane, φ = 90°"."""
    if beam is None:
        return ["", ""]
    theta, phi = (float(angle) for angle in degrees_of(beam.direction))
    across = "θ = 90°" if abs(theta - 90) < 1 else f"across φ = {phi:z.0f}°"
    places = ["φ = 0°", "φ = 90°"] if beam.polar else [f"φ = {phi:z.0f}°", across]
    field = beam.sky.field(np.array([theta]), np.array([phi]))[:, 0]
    vector = field @ np.array(spherical_frame(*angles_of(beam.direction))[1:])
    parts = np.abs(beam.planes[1] @ vector) ** 2
    if not parts.max() > _ALONG_PLANE * parts.sum():
        return places
    return [f"{'E' if part == parts.max() else 'H'}-plane, {place}" for part, place in zip(parts, places, strict=True)]


def _beam_figures(beam: Beam, co: Polarization) -> dict[str, Any]:
    sky = beam.sky
    theta, phi = degrees_of(beam.direction[None])
    field = sky.field(theta, phi)
    wanted, unwanted = (decibels(project(field, phi, chosen))[0] for chosen in (co, orthogonal(co)))
    lobe, lobe_intensity = beam.sidelobe()
    figures = {
        "beamwidth": beam.widths(),
        "plane_phi": beam.plane_phi,
        "sidelobe_level": power_ratio(lobe_intensity / beam.intensity),
        "sidelobe_theta": degrees_of(lobe)[0],
        "sidelobe_phi": degrees_of(lobe)[1],
        "cross_polar_level": _cross_polar_level(sky, beam, co),
        "cross_polar_at_peak": unwanted - wanted,
        "axial_ratio": axial_ratio(field)[0],
        "front_to_back": -power_ratio(sky.trusted(180 - theta, phi + 180)[0] / beam.intensity),
    }
    if beam.phase_front is not None:
        center, residual = beam.phase_front.center()
        figures |= {"phase_center": center[:, 0], "phase_center_residual": residual[0]}
    if beam.located:
        directivity = power_ratio(4 * np.pi * beam.intensity / sky.total)
        figures |= {"peak_theta": theta[0], "peak_phi": phi[0], "directivity": directivity}
    return figures


def _cross_polar_level(sky: Sky, beam: Beam, co: Polarization) -> float:
    """Over the valid part of the hemisphere about the peak. Cuts would miss the lobes that lie between them."""
    if not all(np.isfinite(axis.step) for axis in sky.axes):
        return np.nan
    inside = beam.hemisphere
    theta, phi = degrees_of(beam.direction[None])
    wanted = np.append(project(sky.nodes, sky.phi, co)[inside], project(sky.field(theta, phi), phi, co))
    unwanted = project(sky.nodes, sky.phi, orthogonal(co))[inside]
    return float(decibels(highest(np.abs(unwanted))) - decibels(highest(np.abs(wanted))))
