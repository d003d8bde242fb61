"""The errors of a made-up instrument. Each term adds its part to a ``Faults``, which then spoils clean samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.transform import Rotation

from xnfft._datasets.campaign import Campaign
from xnfft._forward.geometry.misalignment import Motions, plane_motions, range_axes, travel_of
from xnfft._forward.geometry.scan_surfaces import ScanSurfaces, scan_surfaces
from xnfft._forward.probes.receivers import Sampling
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL, term_values
from xnfft._instrument.table import TERMS, sizes_of
from xnfft._instrument.term import PER_UNIT
from xnfft._simulate.chamber import Chamber
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array
from xnfft._util.units import as_array, is_quantity

Generator = np.random.Generator

# Marks the variables that hold the truth, so that the next measurement replaces them and no others.
TRUTH_SOURCE = "simulated fault"
# What is left of a sample in a dropout (−40 dB), and the range of a spike's factor (+10 to +20 dB).
_DROPOUT, _SPIKE = 0.01, (10**0.5, 10.0)
# Shape: its course over a time that runs from 0 to 1. The first is the default.
_DRIFTS: dict[str, Callable[[Array, Generator], Array]] = {
    "warm-up": lambda t, rng: np.exp(-rng.uniform(2, 4) * t),
    "cycle": lambda t, rng: np.sin(2 * np.pi * (rng.uniform(2, 4) * t + rng.random())),
    "step": lambda t, rng: 1.0 * (t > np.quantile(t, rng.uniform(0.25, 0.75))),
}
_OUTLIERS = ("dropouts", "spikes", "gap")


@dataclass
class Faults:
    """What the terms have drawn. Arrays have the shape (position, polarization, channel), or are vectors."""

    planned: Campaign
    antenna: Array
    log_gain: Array
    outlier_gain: Array
    shifts: Array
    rotations: Array
    compression: float = 0.0
    floor: float = 0.0
    chamber: Chamber | None = None
    leakage: complex = 0
    ceiling: float = np.inf
    truth: dict[str, xr.Variable] = field(default_factory=dict)

    @cached_property
    def surfaces(self) -> ScanSurfaces:
        return scan_surfaces(self.planned.sampling.stations, self.antenna)

    def move(self, shifts: Array, rotations: Array | None, positions: Array | slice = slice(None)) -> None:
        self.shifts[positions] += shifts
        self.rotations[positions] += 0 if rotations is None else rotations

    def true_sampling(self) -> Sampling:
        """All probes of a position move together, and turn about the first."""
        sampling, each = self.planned.sampling, int(np.prod(self.log_gain.shape[1:]))
        shifts = np.repeat(self.shifts, each, axis=0)
        if not self.rotations.any():
            return sampling._replace(positions=sampling.positions + shifts)
        turn = Rotation.from_rotvec(np.repeat(self.rotations, each, axis=0)).apply
        pivots = np.repeat(sampling.stations, each, axis=0)
        boresights = None if sampling.boresights is None else turn(sampling.boresights)
        positions = pivots + shifts + turn(sampling.positions - pivots)
        return Sampling(sampling.shape, positions, turn(sampling.polarizations), boresights)

    def detected(self, samples: Array, peak: float) -> Array:
        """With the power that the detector adds."""
        return (
            samples * np.sqrt(1 + (self.floor * peak) ** 2 / (np.abs(samples) ** 2 + 1e-300)) if self.floor else samples
        )

    def before_noise(self, clean: Array, present: Array) -> Array:
        """What reaches the receiver, given the present samples of one frequency."""
        gain = (np.exp(self.log_gain) * self.outlier_gain).reshape(-1)[present]
        gain *= np.exp(-self.compression * np.abs(clean / (np.abs(clean).max() + 1e-300)) ** 2)
        return gain * clean + self.leakage * np.abs(clean).max()

    def clipped(self, samples: Array) -> Array:
        """The samples of all frequencies, each under its ceiling."""
        if np.isinf(self.ceiling):
            return samples
        magnitudes = np.abs(samples)
        regular = np.where(self.outlier_gain.reshape(-1) == 1, magnitudes, 0)
        ceiling = self.ceiling * np.nanmax(regular, axis=1, keepdims=True)
        self.truth["clipped"] = self.planned.labelled(magnitudes > ceiling)
        return samples * (ceiling / np.maximum(magnitudes, ceiling))

    def recorded(self) -> dict[str, xr.Variable]:
        """The truth, under the names that a solution gives to its estimates."""

        def everywhere(values: Array, **attrs: str) -> xr.Variable:
            return self.planned.labelled(np.tile(values.reshape(-1), (self.planned.frequencies.size, 1)), **attrs)

        truth = self.truth | {
            "instrument_gain": everywhere(np.exp(self.log_gain), units="1"),
            "outlier": everywhere(self.outlier_gain != 1),
        }
        for axis, shift in zip("xyz", self.shifts.T, strict=True):
            truth[f"shift_{axis}"] = xr.Variable("position", shift, {"units": "m"})
        for variable in truth.values():
            variable.attrs["source"] = TRUTH_SOURCE
        return {f"true_{name}": variable for name, variable in truth.items()}

    def add_gain(self, name: str, dim: str, nepers: Array, radians: Array | None = None) -> None:
        along = [-1 if dim == other else 1 for other in ("position", "polarization", "channel")]
        self.log_gain += (nepers if radians is None else nepers + 1j * radians).reshape(along)
        self.truth[f"{name}_level"] = xr.Variable(dim, nepers / NEPERS_PER_DECIBEL, {"units": "dB"})
        if radians is not None:
            self.truth[f"{name}_phase"] = xr.Variable(dim, np.degrees(radians), {"units": "degree"})


def draw_faults(stated: Any, planned: Campaign, antenna: Array, rng: Generator) -> Faults:
    """Each term has random numbers of its own, so that it stays the same when another is added."""
    if not isinstance(stated, Mapping):
        raise InputError(f"faults must map terms to sizes, such as {{'drift': '1 dB'}}; got {stated!r}.")
    for name in stated:
        check_choice(name, _TERMS, "fault")
    shape = planned.sampling.shape
    faults = Faults(planned, antenna, np.zeros(shape, complex), np.ones(shape), *np.zeros((2, shape[0], 3)))
    for name, own_rng in zip(_TERMS, rng.spawn(len(_TERMS)), strict=True):
        if stated.get(name) is not None:
            _TERMS[name](faults, stated[name], own_rng)
    return faults


def _sizes(name: str, value: Any) -> list[float]:
    sizes = sizes_of(name, value)
    if all(size is None for size in sizes):
        raise InputError(f"The fault {name} needs a size; got {value!r}.")
    return [size or 0.0 for size in sizes]


def _shape_and_sizes(name: str, value: Any, shapes: Any) -> tuple[str, list[float]]:
    entries = list(value) if isinstance(value, list | tuple) else [value]
    words = [entry for entry in entries if isinstance(entry, str) and entry[:1].isalpha()]
    if len(words) > 1:
        raise InputError(f"The fault {name} has the shapes {words}; give one.")
    shape = words[0] if words else next(iter(shapes))
    check_choice(shape, shapes, f"shape of {name}")
    return shape, _sizes(name, [entry for entry in entries if entry is not shape])


def _for_each(name: str, value: Any, labels: list[Any], rng: Generator) -> Array:
    """The parts of a term for each label: drawn, or given by label."""
    kinds = tuple(TERMS[name].sizes.values())
    if not isinstance(value, Mapping):
        return np.array(_sizes(name, value))[:, None] * rng.normal(size=(len(kinds), len(labels)))
    parts, names = np.zeros((len(kinds), len(labels))), list(map(str, labels))
    for label, entry in value.items():
        check_choice(str(label), names, f"label of {name}")
        if isinstance(entry, complex | np.complexfloating) and "phase" in TERMS[name].sizes:
            gain = complex(entry)
            if not 0 < abs(gain) < np.inf:
                raise InputError(f"The gain of {label!r} in {name} must be finite, and not zero.")
            parts[:, names.index(str(label))] = np.log(abs(gain)), np.angle(gain)
        else:
            parts[:, names.index(str(label))] = [part or 0.0 for part in term_values(name, kinds, entry)]
    return parts


def _ports(dim: str) -> Callable[[Faults, Any, Generator], None]:
    def add(faults: Faults, value: Any, rng: Generator) -> None:
        ds = faults.planned.dataset
        if dim not in ds.dims:
            raise InputError(f"The scan has no dimension {dim}, so it cannot have the fault {dim}s.")
        faults.add_gain(dim, dim, *_for_each(f"{dim}s", value, ds[dim].values.tolist(), rng))

    return add


def _drift(faults: Faults, value: Any, rng: Generator) -> None:
    times = faults.planned.times
    value = value(times) if callable(value) else value
    # A list longer than a level, a phase and a shape holds a value for each position.
    if getattr(value, "ndim", 0) == 1 or (isinstance(value, list) and len(value) > len(TERMS["drift"].sizes) + 1):
        faults.add_gain("drift", "position", *_given_drift(value, times.size))
        return
    shape, (level, phase) = _shape_and_sizes("drift", value, _DRIFTS)
    courses = np.array([_DRIFTS[shape](times / (times.max() or 1), rng) for _ in range(2)])
    courses -= courses.mean(axis=1, keepdims=True)
    courses /= np.maximum(courses.std(axis=1, keepdims=True), np.finfo(float).tiny)
    faults.add_gain("drift", "position", level * courses[0], phase * courses[1])


def _given_drift(value: Any, count: int) -> tuple[Array, Array]:
    if len(value) != count:
        raise InputError(f"drift has {len(value)} values; give one for each of the {count} positions.")
    if is_quantity(value) or not np.iscomplexobj(value):
        return NEPERS_PER_DECIBEL * as_array(value, "dB", "drift"), np.zeros(count)
    gains = np.asarray(value)
    if not (np.isfinite(gains).all() and gains.all()):
        raise InputError("The gains of drift must be finite, and not zero.")
    return np.log(np.abs(gains)), np.unwrap(np.angle(gains))


def _surfaces(faults: Faults, value: Any, rng: Generator) -> None:
    surfaces, stations = faults.surfaces, faults.planned.sampling.stations
    sizes = _for_each("surfaces", value, list(range(len(surfaces.kinds))), rng)
    levels, shifts, tilts, offsets = sizes[:, surfaces.labels]
    faults.add_gain("surface", "position", levels)
    faults.move(shifts[:, None] * surfaces.normals, None)
    faults.truth["surface_shift"] = xr.Variable("position", shifts, {"units": "m"})
    if not sizes[2:].any():
        return
    if set(surfaces.kinds) != {"plane"}:
        raise InputError("Only planes can have a tilt or a sideways offset; give surfaces a level and a shift alone.")
    motions = plane_motions(stations, surfaces.normals, [surfaces.labels == own for own in range(sizes.shape[1])])
    for name, amounts in zip(("surface_tilt", "surface_offset"), sizes[2:], strict=True):
        bearings = rng.uniform(0, 2 * np.pi, amounts.size)
        faults.move(*motions[name].of(np.ravel([amounts * np.cos(bearings), amounts * np.sin(bearings)], "F")))
    faults.truth["surface_tilt"] = xr.Variable("position", np.degrees(np.abs(tilts)), {"units": "degree"})
    faults.truth["surface_offset"] = xr.Variable("position", np.abs(offsets), {"units": "m"})


def _exact(faults: Faults, name: str, value: Any) -> dict[str, float]:
    """The signed sizes of a term with one number for each part, which are its truth too."""
    term, found = TERMS[name], {}
    values = term_values(name, tuple(term.sizes.values()), value)
    if all(own is None for own in values):
        raise InputError(f"The fault {name} needs a size; got {value!r}.")
    for part, own in zip(term.sizes, values, strict=True):
        found[part], unit = own or 0.0, term.variables[part].unit
        faults.truth[part] = xr.Variable((), found[part] * PER_UNIT[unit], {"units": unit})
    return found


def _in_order(faults: Faults) -> tuple[Array, Array, ScanSurfaces]:
    """The positions in the order of time, with their stations and surfaces."""
    order, stations = np.argsort(faults.planned.times, kind="stable"), faults.planned.sampling.stations
    order = order[np.isfinite(stations[order, 0])]
    return order, stations[order], faults.surfaces.of(order)


def _alignment(faults: Faults, value: Any, rng: Generator) -> None:
    (order, stations, surfaces), sampling = _in_order(faults), faults.planned.sampling
    motions = {"probe_roll": Motions(0 * surfaces.normals[None], surfaces.normals[None])}
    if set(surfaces.kinds) in ({"sphere"}, {"cylinder"}):
        ports = sampling.polarizations.reshape(*sampling.shape, 3)[order, :, 0]
        motions |= range_axes(stations, surfaces, ports, stations, np.arange(order.size))
    for name, size in _exact(faults, "alignment", value).items():
        if size and name not in motions:
            raise InputError(f"This scan cannot have the {name} of the fault alignment; give None in its place.")
        if size:
            faults.move(*motions[name].of(size * np.eye(len(motions[name].shifts))[0]), order)


def _lag(faults: Faults, value: Any, rng: Generator) -> None:
    (order, stations, surfaces), planned = _in_order(faults), faults.planned
    travel = travel_of(stations, surfaces, planned.times[order] if planned.timed else None)
    size = _exact(faults, "lag", value)["lag"]
    faults.move(size * travel.shifts, size * travel.rotations, order)


def _compression(faults: Faults, value: Any, rng: Generator) -> None:
    faults.compression = _exact(faults, "compression", value)["compression"]


def _floor(faults: Faults, value: Any, rng: Generator) -> None:
    faults.floor = _sizes("floor", value)[0]
    faults.truth["floor_level"] = xr.Variable((), 20 * np.log10(faults.floor), {"units": "dB"})


def _chamber(faults: Faults, value: Any, rng: Generator) -> None:
    if (level := term_values("chamber", ("amplitude",), value)[0]) is None:
        raise InputError(f"The fault chamber needs the level of its echoes, such as '-42 dB'; got {value!r}.")
    faults.chamber = Chamber.round(
        np.repeat(faults.planned.sampling.stations, faults.log_gain[0].size, axis=0), level, rng
    )


def _flicker(faults: Faults, value: Any, rng: Generator) -> None:
    faults.add_gain("flicker", "position", _sizes("flicker", value)[0] * rng.normal(size=len(faults.shifts)))


def _positions(faults: Faults, value: Any, rng: Generator) -> None:
    if getattr(value, "ndim", 0) != 2:
        faults.shifts += _sizes("positions", value)[0] * rng.normal(size=faults.shifts.shape)
    elif value.shape == faults.shifts.shape:
        faults.shifts += as_array(value, "m", "positions")
    else:
        raise InputError(f"positions has the shape {value.shape}; give one length, or the shape {faults.shifts.shape}.")


def _leakage(faults: Faults, value: Any, rng: Generator) -> None:
    size, turn = _sizes("leakage", value)[0], 2 * np.pi * rng.random()
    faults.leakage = size * np.exp(1j * turn)
    faults.truth["leakage"] = xr.Variable((), faults.leakage, {"units": "1"})


def _outliers(faults: Faults, value: Any, rng: Generator) -> None:
    shape, (share,) = _shape_and_sizes("outliers", value, _OUTLIERS)
    # A lost signal takes all the samples of a position; interference hits single readings.
    gains = faults.outlier_gain.reshape(-1) if shape == "spikes" else faults.outlier_gain
    count = max(round(share * len(gains)), int(share > 0))
    if shape == "gap":
        first = rng.integers(len(gains) - count + 1)
        hit = np.argsort(faults.planned.times, kind="stable")[first : first + count]
    else:
        hit = rng.choice(len(gains), count, replace=False)
    gains[hit] = rng.uniform(*_SPIKE, count) if shape == "spikes" else _DROPOUT


def _clipping(faults: Faults, value: Any, rng: Generator) -> None:
    faults.ceiling = _sizes("clipping", value)[0]


# A seed's faults depend on this order, so new ones go last.
_TERMS = {
    "channels": _ports("channel"),
    "polarizations": _ports("polarization"),
    "drift": _drift,
    "surfaces": _surfaces,
    "flicker": _flicker,
    "positions": _positions,
    "leakage": _leakage,
    "outliers": _outliers,
    "clipping": _clipping,
    "alignment": _alignment,
    "lag": _lag,
    "compression": _compression,
    "floor": _floor,
    "chamber": _chamber,
}
