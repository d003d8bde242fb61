"""Checks of the arguments that scans, antennas and measurements share."""

from typing import Any

import numpy as np

from xnfft._util.errors import InputError
from xnfft._util.types import SPEED_OF_LIGHT, Array, Measure
from xnfft._util.units import as_array


def positive_values(value: Measure, unit: str, name: str) -> Array:
    values = np.atleast_1d(as_array(value, unit, name))
    if values.ndim != 1 or not values.size or (values <= 0).any():
        raise InputError(f"{name} must be one value or a list of values, all greater than zero; got {value!r}.")
    return values


def positive_pair(value: Measure, unit: str, name: str) -> Array:
    """Two values, from two or from one that holds for both."""
    values = positive_values(value, unit, name)
    if values.size > 2:
        raise InputError(f"{name} must be one value or two, not {values.size}.")
    return np.broadcast_to(values, 2)


def frequencies_of(frequency: Measure) -> Array:
    frequencies = positive_values(frequency, "Hz", "frequency")
    if np.unique(frequencies).size < frequencies.size:
        raise InputError("frequency repeats a value; give each frequency once.")
    return frequencies


def shortest_wavelength(frequency: Measure) -> float:
    return SPEED_OF_LIGHT / float(frequencies_of(frequency).max())


def whole_number(value: Any, name: str, least: int = 1) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    return np.random.default_rng(whole_number(seed, "seed", least=0))


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Circular Gaussian numbers of variance one."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


def complex_values(value: Any, shape: tuple[int, ...], name: str, expected: str) -> Array:
    try:
        values = np.broadcast_to(np.asarray(value, dtype=complex), shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be complex numbers: {expected}.") from None
    if not np.isfinite(values).all() or not values.any():
        raise InputError(f"{name} must be finite, and not all zero.")
    return values


def points_of(value: Measure, unit: str, name: str, count: int | None = None) -> Array:
    """Vectors of shape (count, 3). A single one holds for all."""
    vectors = np.atleast_2d(as_array(value, unit, name))
    if vectors.ndim != 2 or vectors.shape[1] != 3 or not len(vectors) or (count and len(vectors) not in (1, count)):
        raise InputError(f"{name} has the shape {vectors.shape}; give one vector, or the shape ({count or 'n'}, 3).")
    return np.broadcast_to(vectors, (count or len(vectors), 3))


def unit_vectors(vectors: Array, fault: str) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if (lengths < 1e-12).any():
        raise InputError(f"{fault} (first at index {np.argmin(lengths)}).")
    return vectors / lengths
