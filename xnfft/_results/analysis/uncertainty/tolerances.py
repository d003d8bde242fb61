"""Errors of a range that the samples cannot show, because they look like an antenna.

Each is a few independent modes, of one standard deviation each: changes of the samples, or of the far field itself.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.operators.basis import outline_of
from xnfft._instrument.parts import Gain
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._results.analysis.beam import degrees_of
from xnfft._results.analysis.sky import SolutionSky
from xnfft._results.analysis.uncertainty.errors import Errors, as_known, whole_of
from xnfft._results.analysis.uncertainty.refit import Refit, even_modes
from xnfft._results.analysis.uncertainty.spread import Sensitivity
from xnfft._solvers.terms import Shared
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array
from xnfft._util.units import as_scalar

# The probe's pattern error is stated this far from its axis, and grows with the square of the sine.
_PROBE_ANGLE = np.radians(45)
# A complex error of unknown phase is a real and an imaginary mode.
_ANY_PHASE = np.array([1, 1j]) / np.sqrt(2)


def _columns(samples: Array, modes: Array) -> Array:
    return (samples.reshape(len(samples), -1, 1) * modes[..., None, :]).reshape(len(samples), -1)


def _probe_pattern(scan: Refit, level: float) -> Array:
    # To a wave that arrives at α from the probe's axis, a second derivative across that axis is −k²·sin²α.
    bends = np.column_stack([scan.derivatives(side)[1] for side in (scan.polarizations, scan.across)])
    return level * bends / (scan.k * np.sin(_PROBE_ANGLE)) ** 2


def _probe_polarization(scan: Refit, level: float) -> Array:
    return level * _columns(scan.read(polarizations=scan.across), _ANY_PHASE)


def _probe_alignment(scan: Refit, angle: float) -> Array:
    return angle * np.column_stack([scan.read(polarizations=side) for side in (scan.across, scan.normals)])


def _probe_position(scan: Refit, length: float) -> Array:
    sideways = [axis - scan.normals * (scan.normals @ axis)[:, None] for axis in np.eye(3)]
    slopes = np.column_stack([scan.derivatives(side)[0] for side in sideways if np.abs(side).max() > 1e-6])
    return length * _columns(slopes, scan.smooth(1))


def _probe_distance(scan: Refit, length: float) -> Array:
    return length * _columns(scan.derivatives(scan.normals)[0], scan.smooth(2))


def _multiple_reflections(scan: Refit, level: float) -> Array:
    return level * _columns(_columns(scan.signal, _ANY_PHASE), scan.smooth(2))


def _nonlinearity(scan: Refit, level: float) -> Array:
    tens_of_db = 2 * np.log10(np.maximum(np.abs(scan.signal) / np.abs(scan.signal).max(), 1e-12))
    return (level * tens_of_db * scan.signal)[:, None]


def _phase(scan: Refit, angle: float) -> Array:
    return 1j * angle * _columns(scan.signal, scan.smooth(2))


def _calibrated(
    term: str, modes: Callable[[Refit, Any], Array] = lambda scan, part: part.shapes[0]
) -> Callable[..., Array]:
    """One of the calibration's terms. ``modes`` gives the independent combinations of a part's unknowns."""

    def columns(scan: Refit, *sizes: float) -> Array:
        none = np.zeros((scan.signal.size, 1), complex)
        return np.hstack([changes @ modes(scan, part) for part, changes in scan.changes(term, sizes)] or [none])

    return columns


def _in_all_ports(scan: Refit, part: Shared) -> Array:
    return np.repeat(np.eye(2), part.count // 2, axis=0) / np.sqrt(2)


def _slowly(scan: Refit, part: Gain) -> Array:
    """A slope and a bend in time."""
    times = (scan.times - scan.times.mean()) / np.ptp(scan.times)
    curves = even_modes(np.column_stack([times, times**2 - np.mean(times**2)]))
    return np.linalg.lstsq((part.pattern.T @ part.pattern).toarray(), part.pattern.T @ curves)[0]


def _level(own: Sensitivity, level: float) -> Errors:
    return lambda theta, phi: level * own.sky.field(theta, phi)[..., None]


def _room_scattering(own: Sensitivity, level: float) -> Errors:
    return own.stray(lambda theta, phi: np.full(theta.shape, level * np.sqrt(own.sky.peak)))


def _aut_alignment(own: Sensitivity, angle: float) -> Errors:
    """Turns about each axis, through the middle of the sources."""
    sky = whole_of(own.sky)
    assert isinstance(sky, SolutionSky)
    center = sky.radiation.radiator.k * outline_of(sky.radiation.bases).mean(axis=0)
    # A derivative, for which the turn must be small against the narrowest lobe.
    step = 1e-3 / (1 + own.electrical_radius)

    def errors(theta: Array, phi: Array) -> Array:
        radial, *tangents = spherical_frame(np.radians(theta), np.radians(phi))
        turned = []
        for turn in Rotation.from_rotvec(step * np.eye(3)).as_matrix():
            before = degrees_of(radial @ turn)
            vectors = np.einsum("td,tda->da", sky.field(*before), spherical_frame(*np.radians(before))[1:]) @ turn.T
            turned.append(
                np.sum(np.array(tangents) * vectors, axis=-1) * np.exp(1j * (radial - radial @ turn) @ center)
            )
        slopes = (np.stack(turned, axis=-1) - sky.field(theta, phi)[..., None]) / step
        return as_known(own.sky, np.sqrt(3) * angle * slopes, phi)

    return errors


@dataclass(frozen=True)
class Term:
    """``nist`` is its number among NIST's 18 terms. ``units`` are those of its sizes; "dBc" is a level below 0 dB.

    An ``optional`` one is listed only if it is stated: the others cover it in broader terms.
    """

    nist: str
    title: str
    units: tuple[str, ...]
    of_samples: Callable[..., Array] | None = None
    of_far_field: Callable[..., Errors] | None = None
    optional: bool = False


TERMS = {
    "probe_pattern": Term("1", "Probe pattern", ("dB",), _probe_pattern),
    "probe_polarization": Term("2", "Probe polarization", ("dBc",), _probe_polarization),
    "probe_gain": Term("3", "Gain of the probe or standard", ("dB",), of_far_field=_level),
    "probe_alignment": Term("4", "Probe alignment", ("degree",), _probe_alignment),
    "normalization": Term("5", "Normalization", ("dB",), of_far_field=_level),
    "mismatch": Term("6", "Impedance mismatch", ("dB",), of_far_field=_level),
    "aut_alignment": Term("7", "Antenna alignment", ("degree",), of_far_field=_aut_alignment),
    "probe_position": Term("10", "Probe position along the surface", ("m",), _probe_position),
    "probe_distance": Term("11", "Probe distance and flatness", ("m",), _probe_distance),
    "multiple_reflections": Term("12", "Multiple reflections", ("dBc",), _multiple_reflections),
    "nonlinearity": Term("13", "Receiver nonlinearity", ("dB",), _nonlinearity),
    "phase": Term("14", "Phase error of cables and joints", ("degree",), _phase),
    "drift": Term("14", "Drift", ("dB", "degree"), _calibrated("drift", _slowly)),
    "room_scattering": Term("16", "Room scattering", ("dBc",), of_far_field=_room_scattering),
    "leakage": Term("17", "Leakage", ("dBc",), _calibrated("leakage", _in_all_ports)),
    "channels": Term(
        "", "Balance of the channels", ("dB", "degree"), _calibrated("channels", lambda _, part: np.eye(part.count))
    ),
    "polarizations": Term(
        "",
        "Balance of the polarization ports",
        ("dB", "degree"),
        _calibrated("polarizations", lambda _, part: np.eye(part.count)[:, 1:]),
    ),
    "alignment": Term(
        "", "Alignment of the range", ("degree", "m", "m", "degree"), _calibrated("alignment"), optional=True
    ),
    "surfaces": Term("", "Placing of the surfaces", ("dB", "m", "degree", "m"), _calibrated("surfaces"), optional=True),
    "lag": Term("", "Lag along the path", ("m",), _calibrated("lag"), optional=True),
    "compression": Term("13", "Receiver compression", ("dB",), _calibrated("compression"), optional=True),
    "floor": Term("", "Power that the detector adds", ("dBc",), _calibrated("floor"), optional=True),
}


@dataclass(frozen=True)
class Tolerance:
    """Sizes as plain factors, radians and metres, and in words."""

    sizes: tuple[float, ...]
    text: str


def read_tolerances(given: Mapping[str, Any]) -> dict[str, Tolerance]:
    tolerances = {}
    for name, value in given.items():
        check_choice(name, TERMS, "tolerance")
        if value is None:
            continue
        units = TERMS[name].units
        values = value if isinstance(value, list | tuple) else [value]
        if len(values) != len(units):
            wanted = {1: "one value", 2: 'a level and a phase, such as ("0.1 dB", "1 deg")'}.get(len(units))
            wanted = wanted or f"{len(units)} values, in {', '.join(units)}, with 0 for an error that is not there"
            raise InputError(f"{name} must be {wanted}; got {value!r}.")
        sizes, texts = zip(*(_size(own, unit, name) for own, unit in zip(values, units, strict=True)), strict=True)
        tolerances[name] = Tolerance(sizes, ", ".join(texts))
    return tolerances


def _size(value: Any, unit: str, name: str) -> tuple[float, str]:
    number = as_scalar(value, unit.removesuffix("c"), name)
    if unit == "dBc":
        if number >= 0:
            raise InputError(f"{name} is the level of a stray signal, such as '-50 dB'; got {number:g} dB.")
        return 10 ** (number / 20), f"{number:g} dB".replace("-", "−")
    if number < 0:
        raise InputError(f"{name} is a standard deviation, and cannot be negative; got {number:g} {unit}.")
    if unit == "m":
        return number, f"{1e3 * number:g} mm"
    return (number * NEPERS_PER_DECIBEL, f"{number:g} dB") if unit == "dB" else (np.radians(number), f"{number:g}°")
