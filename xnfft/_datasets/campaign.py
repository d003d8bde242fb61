"""A campaign as plain SI arrays, checked once on entry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.batch import refuse_batch
from xnfft._datasets.plain import plain
from xnfft._datasets.scan_grid import names_in
from xnfft._datasets.schema import DIMS as DIMS
from xnfft._datasets.schema import flatten, structure_faults
from xnfft._datasets.times import read_times
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.probes.receivers import Sampling
from xnfft._util.errors import InputError, raise_faults
from xnfft._util.frequencies import find_frequencies, list_frequencies
from xnfft._util.types import Array, Measure
from xnfft._util.units import amplitude, as_scalar, convert, factor, format_frequency, is_level

# The variable in which a time gate leaves its own error, in dB.
GATE_ERROR = "gate_error"
# What instruments write for an overload. As a level in dB it would be infinite.
_OVERLOAD_CODE = 9.9e37


@dataclass(frozen=True)
class Campaign:
    """Samples and groups have the shape (frequency, sample), in the order position, polarization, channel.

    Both may be views that cannot be written to.

    Attributes
    ----------
    dataset
        The plain form of the dataset, for its labels.
    samples
        Complex, in exp(+jωt); NaN where missing, and real where the phase is unknown. None for a planned scan.
    groups
        Labels that are equal where phases agree, also between frequencies.
    unit
        The linear unit of the samples.
    times
        A number for each position, from zero, in no particular order: when it was measured.
    timed
        Whether those are seconds. Otherwise they only give the order.
    lost
        By frequency and cause: the samples that were recorded, but are no readings and have been made NaN.
    """

    dataset: xr.Dataset
    frequencies: Array
    sampling: Sampling
    samples: Array | None
    groups: Array
    unit: str
    box: Box | None
    times: Array
    timed: bool
    lost: Mapping[float, Mapping[str, Array]] = field(default_factory=dict)

    def present(self, index: int) -> Array:
        """Which samples there are at one frequency."""
        return np.isfinite(self.sampling.positions.sum(axis=1) if self.samples is None else self.samples[index])

    def labelled(self, values: Array, **attrs: str) -> xr.Variable:
        """Values of shape (frequency, sample) with the campaign's dimensions, and always with a frequency."""
        values = values if values.flags.writeable else values.copy()
        variable = xr.Variable(DIMS, values.reshape(-1, *self.sampling.shape), attrs)
        variable = variable.squeeze([dim for dim in DIMS[1:] if dim not in self.dataset.dims])
        data = next((self.dataset[name] for name in ("magnitude", "signal") if name in self.dataset), variable)
        return variable.transpose(..., *data.dims) if data.ndim == variable.ndim else variable


def frequency_index(frequencies: Array, frequency: Measure) -> int:
    """The place of the ``frequency=`` argument, which may be left out if there is only one."""
    listed = list_frequencies(frequencies)
    if frequency is None:
        if frequencies.size > 1:
            raise InputError(f"There are {frequencies.size} frequencies ({listed}); choose one with frequency=.")
        return 0
    wanted = as_scalar(frequency, "Hz", "frequency", positive=True)
    index = int(find_frequencies(wanted, frequencies)[0])
    if index < 0:
        raise InputError(f"frequency={format_frequency(wanted)} is not among the dataset's: {listed}.")
    return index


def read_frequencies(ds: xr.Dataset) -> Array:
    """The frequencies of a plain dataset of any kind, in Hz."""
    values = convert(ds["frequency"].values, ds["frequency"].attrs["units"], "Hz", "frequency").reshape(-1)
    if not values.size or not np.all((values > 0) & np.isfinite(values)):
        raise InputError("frequency must hold at least one value, and all must be positive and finite.")
    if values.size != ds.sizes.get("frequency", 1) or np.unique(values).size < values.size:
        raise InputError("frequency repeats a value; give each frequency once, with repeats along position.")
    return values


def read_campaign(ds: xr.Dataset, *, need_data: bool = True) -> Campaign:
    """Resolve labels and units, and raise one error that lists every fault."""
    refuse_batch(ds)
    ds = plain(ds)
    broken = structure_faults(ds, "campaign")
    faults = flatten(broken)
    faults += [f"The dimension {dim} is empty; select at least one." for dim in DIMS if ds.sizes.get(dim) == 0]
    if "signal" in ds and "magnitude" in ds:
        faults.append("There is a signal and also a magnitude; keep one of the two.")
    if need_data and "signal" not in ds and "magnitude" not in ds:
        faults.append("There are no samples; add magnitude (and phase, if known) or a complex signal.")

    def attempt(read: Callable[..., Any], *names: str) -> Any:
        """Read what the schema has passed, and keep the fault if that fails."""
        if broken.keys().isdisjoint(names) and all(name in ds.variables and ds[name].size for name in names):
            try:
                return read(ds, *names)
            except InputError as error:
                faults.append(str(error))
        return None

    frequencies = attempt(lambda ds, _: read_frequencies(ds), "frequency")
    coordinates = [attempt(_length, name) for name in "xyz"]
    polarizations, boresights = (attempt(_vectors, *(prefix + axis for axis in "xyz")) for prefix in "pn")
    box = attempt(_box, "aut_size", "aut_center")
    samples, unit = attempt(_samples, "signal") or attempt(_samples, "magnitude") or (None, "V/m")
    phase, radians = attempt(_phase, "phase") or (None, 0.0)
    labels = attempt(_labels, "coherence_group")

    taken = np.True_ if samples is None else ~np.isnan(samples).all(axis=0)
    for name, values in zip("xyz", coordinates, strict=True):
        if values is not None and (bad := np.isinf(values) | (np.isnan(values) & taken & (samples is not None))).any():
            faults.append(f"{name} is not finite at {_places(ds, bad)}; give a position, or make the sample NaN.")
    for names, vectors in (("px, py, pz", polarizations), ("nx, ny, nz", boresights)):
        if vectors is not None and (bad := np.isnan(vectors).any(axis=1) & taken).any():
            faults.append(f"The vector ({names}) is zero or not finite at {_places(ds, bad)}; give it a direction.")
    raise_faults(faults, "The campaign cannot be used")

    groups = _groups(ds, labels, phase)
    if samples is not None:
        if phase is not None:
            _turn(samples, phase, radians)
        samples = samples.conj() if ds.attrs.get("time_convention") == "-jwt" else samples
    sampling = Sampling(_shape(ds)[1:], np.stack(coordinates, axis=1), polarizations, boresights)  # type: ignore[arg-type]
    located = np.isfinite(sampling.positions[:, 0]) & taken
    times, timed = read_times(ds, np.asarray(located.reshape(sampling.shape[0], -1).any(axis=1)))
    return Campaign(ds, frequencies, sampling, samples, groups, unit, box, times, timed)


def _shape(ds: xr.Dataset) -> tuple[int, ...]:
    return tuple(ds.sizes.get(dim, 1) for dim in DIMS)


def _per_sample(ds: xr.Dataset, name: str) -> Array:
    return ds.variables[name].set_dims(dict(zip(DIMS[1:], _shape(ds)[1:], strict=True))).values.reshape(-1)


def _spread(ds: xr.Dataset, name: str) -> Array:
    """A view over the four dimensions that cannot be written to, since it is the user's own data."""
    return np.broadcast_to(ds.variables[name].set_dims(DIMS).values, _shape(ds))


def _places(ds: xr.Dataset, bad: Array) -> str:
    """How many entries of a mask are set, and the indices of the first."""
    dims, shape = (DIMS, _shape(ds)) if bad.ndim > 1 else (DIMS[1:], _shape(ds)[1:])
    first = zip(dims, np.unravel_index(np.argmax(bad), shape), strict=True)
    where = ", ".join(f"{dim} {index}" for dim, index in first if dim in ds.dims)
    return f"{bad.sum()} of {bad.size} samples (first at {where or 'the only one'})"


def _length(ds: xr.Dataset, name: str) -> Array:
    return convert(_per_sample(ds, name), ds[name].attrs["units"], "m", name)


def _vectors(ds: xr.Dataset, *names: str) -> Array:
    """Unit vectors, or NaN where there is no direction."""
    vectors = np.stack([_per_sample(ds, name) for name in names], axis=1).astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _box(ds: xr.Dataset, *names: str) -> Box:
    labels = [str(label).lower() for label in ds["axis"].values.astype(str)] if "axis" in ds.coords else []
    order = np.argsort(labels) if sorted(labels) == list("xyz") else slice(None)
    size, center = (convert(ds[name].values[order], ds[name].attrs["units"], "m", name) for name in names)
    try:
        return Box(size, center)
    except InputError as error:
        raise InputError(f"aut_{error}") from None


def _samples(ds: xr.Dataset, name: str) -> tuple[Array, str]:
    """Complex and linear. A long sweep is converted frequency by frequency, so that it is held only once more."""
    values, unit = _spread(ds, name), ds[name].attrs["units"]
    if name == "signal" and (is_level(unit) or factor(unit, "W") is not None):
        raise InputError(f"signal has the unit {unit!r}, but complex samples need a linear one (V/m, V, 1).")
    (scale,), linear_unit = amplitude(np.ones(1), unit, name)
    if name == "magnitude" and not is_level(unit) and (values < 0).any():
        raise InputError(
            f"magnitude is negative at {_places(ds, values < 0)}, but its unit {unit!r} is linear. "
            "If the values are levels, set its units to dB."
        )
    if values.dtype == complex and scale == 1:
        linear = values.reshape(len(values), -1)
    else:
        linear = np.empty((len(values), values[0].size), dtype=complex)
        with np.errstate(invalid="ignore", over="ignore"):
            for row, given in zip(linear, values, strict=True):
                row[:] = amplitude(given.astype(np.result_type(given, float)), unit, name)[0].reshape(-1)
                row[np.isinf(row) & np.isfinite(given).reshape(-1)] = _OVERLOAD_CODE
    if np.isinf(linear).any():
        raise InputError(f"{name} is infinite at {_places(ds, np.isinf(linear))}; use NaN for a missing sample.")
    if (empty := np.flatnonzero(~((linear != 0) & ~np.isnan(linear)).any(axis=1))).size:
        state = (
            "NaN" if np.isnan(linear[empty]).all() else "zero" if not np.isnan(linear[empty]).any() else "zero or NaN"
        )
        fix = "Check the measurement" if empty.size == len(linear) else "Drop these frequencies"
        raise InputError(f"{name} is all {state} at the frequency indices {empty[:8].tolist()}. {fix}.")
    return linear, linear_unit


def _phase(ds: xr.Dataset, name: str) -> tuple[Array, float]:
    """As stated, with the radians in its unit."""
    phase, degrees = _spread(ds, name), convert(1.0, ds[name].attrs["units"], "degree", name)
    if np.isinf(phase).any():
        raise InputError(f"phase is infinite at {_places(ds, np.isinf(phase))}; use NaN for an unknown phase.")
    return phase, float(np.radians(degrees))


def _turn(samples: Array, phase: Array, radians: float) -> None:
    for row, angles in zip(samples, phase, strict=True):
        row *= np.exp(1j * radians * np.nan_to_num(angles.reshape(-1).astype(float)))


def _labels(ds: xr.Dataset, name: str) -> Array:
    """Over the four dimensions, with length one along those that the labels lack."""
    labels = ds.variables[name].set_dims(DIMS).values
    if (
        labels.dtype.kind == "f"
        and (bad := np.isinf(labels) | (np.isfinite(labels) & (labels != labels.round()))).any()
    ):
        where = _places(ds, np.broadcast_to(bad, _shape(ds)))
        raise InputError(f"coherence_group is not an integer at {where}; use whole numbers as labels.")
    return labels


def _groups(ds: xr.Dataset, labels: Array | None, phase: Array | None) -> Array:
    """A view, which takes next to no memory where the labels repeat along frequency or along all samples."""
    shape = _shape(ds)
    count = prod(shape)
    if "magnitude" in ds and phase is None:
        return np.arange(count).reshape(shape[0], -1)
    alone = np.False_ if phase is None else np.isnan(phase)
    if labels is None:
        coherent = names_in(ds.attrs.get("coherent_dims", " ".join(DIMS[1:])))
        firsts = np.indices(
            [1 if dim in coherent else size for dim, size in zip(DIMS, shape, strict=True)], sparse=True
        )
        groups = np.ravel_multi_index(tuple(firsts), shape)
    else:
        alone = alone | np.isnan(labels)
        groups = np.searchsorted(np.unique(labels), labels)
    if alone.any():
        groups = np.where(alone, np.arange(count, 2 * count).reshape(shape), groups)
    rows = np.broadcast_to(groups, (len(groups), *shape[1:])).reshape(len(groups), -1)
    return np.broadcast_to(rows, (shape[0], rows.shape[1]))
