"""A pattern from the rows or grids of a file."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID, pattern_dataset
from xnfft._io.patterns.pole_check import check_poles
from xnfft._io.patterns.poles import Convention, continued, rounded
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

OURS = Convention()
# Two axes, and values over them.
Grid = tuple[Array, Array, Array]


def build_pattern(
    frequencies: Sequence[float] | Array,
    theta: Array,
    phi: Array,
    fields: Array,
    unit: str,
    convention: Convention = OURS,
) -> xr.Dataset:
    """From fields of shape (frequency, θ, φ, 2). Directions with no value are marked as not valid."""
    if len(set(frequencies)) < len(frequencies):
        raise InputError("The file holds several patterns at one frequency; export them one to a file.")
    fields, theta = fields[:, np.argsort(theta)], np.sort(theta)
    theta, phi = rounded(theta), rounded(phi)
    if np.unique(theta).size < theta.size or np.unique(phi).size < phi.size:
        raise InputError("An angle is repeated; check the steps in the header.")
    fields = continued(theta, phi, fields, convention)
    check_poles(theta, phi, fields)
    ds = pattern_dataset(np.asarray(frequencies), theta, phi, fields[..., 0], fields[..., 1], unit)
    if (gaps := np.isnan(fields).any(axis=-1)).any():
        ds["valid"] = (GRID, ~gaps, {"units": "1"})
    return ds.sortby(list(GRID))


def on_grid(
    first: Array, second: Array, values: Array, error: Callable[[int, str], Exception], *, gaps: bool = False
) -> Grid:
    """The axes of two angles, and rows of values in any order arranged over them. With ``gaps``, rows may be absent."""
    if (bad := ~np.isfinite(first + second)).any():
        raise error(int(bad.argmax()), "an angle is not a finite number.")
    (firsts, row), (seconds, column) = (np.unique(angle, return_inverse=True) for angle in (first, second))
    if gaps:
        check_memory(4.0 * firsts.size * seconds.size * values[0].nbytes, "A grid of these angles", "Export a grid.")
    elif firsts.size * seconds.size != first.size or np.unique(row * seconds.size + column).size != first.size:
        uses = np.minimum(np.bincount(row)[row] / seconds.size, np.bincount(column)[column] / firsts.size)
        odd = int(uses.argmin())
        raise error(
            odd, f"the rows do not fill a grid once; look near the angles {first[odd]:g}° and {second[odd]:g}°."
        )
    grid = np.full((firsts.size, seconds.size, *values.shape[1:]), np.nan, dtype=values.dtype)
    grid[row, column] = values
    return firsts, seconds, grid


def stacked(grids: Sequence[Grid]) -> Grid:
    """One grid with a first axis of frequency, from a grid for each."""
    first, second, _ = grids[0]
    if not all(np.array_equal(a, first) and np.array_equal(b, second) for a, b, _ in grids):
        raise InputError("The frequencies have different angles; export them one to a file.")
    return first, second, np.array([grid[2] for grid in grids])
