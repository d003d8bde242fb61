"""Phase differences from the magnitudes of linear combinations (Paulus 2022, 5.97 and 6.4)."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import breadth_first_order

from xnfft._io.frontends.labels import as_labelled, broadcast, finish
from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import amplitude, decibels

_STANDARD = ((1, 0), (0, 1), (1, 1), (1, 1j))
_STEPS = 8


def interferometer_phase(
    *readings: Any, combinations: Any = None, units: str | None = None, scan: xr.Dataset | None = None
) -> xr.Dataset:
    """The magnitudes and phase differences of a probe's elements, from power readings of their combinations.

    Parameters
    ----------
    *readings
        For two elements a and b: ``|a|``, ``|b|``, ``|a + b|`` and ``|a + jb|``. Each is a number, an array, a
        quantity or a DataArray of amplitudes, powers or levels. NaN is a missing reading.
    combinations
        The complex weights of the elements in each reading, of shape (reading, element), for a network with
        other phase shifts or losses, more readings, or more elements. They are in exp(+jωt).
    units
        The unit of bare readings, such as ``"dBm"``. By default they are amplitudes, in the unit 1.
    scan
        A planned scan with a channel for each element. The axes of bare readings are those of (frequency, position,
        polarization) that are longer than one.

    Returns
    -------
    xarray.Dataset
        ``magnitude`` and ``phase`` with a dimension ``channel``, where the first element's phase is zero;
        ``phase_difference``, the first element's phase less the second's, as in Paulus (5.97); and ``misfit``, the
        level in dB of what the fit leaves of the readings. With ``scan`` it is a campaign, coherent along ``channel``.

    Notes
    -----
    Powers are linear in the products of the elements' signals, which gives Paulus's (6.4). There are more readings
    than unknowns, so that start is then fitted to the amplitudes by least squares.

    Examples
    --------
    >>> a, b = 2, 1j
    >>> found = interferometer_phase(abs(a), abs(b), abs(a + b), abs(a + 1j * b))
    >>> round(float(found.phase_difference), 6)
    -90.0
    """
    weights = _weights(_STANDARD if combinations is None else combinations, len(readings))
    arrays, unit = _amplitudes(readings, units)
    like, count = arrays[0], weights.shape[1]
    measured = np.stack([array.values.reshape(-1) for array in arrays], axis=1)
    complete = np.isfinite(measured).all(axis=1)

    signals = np.full((len(measured), count), np.nan, dtype=complex)
    signals[complete] = _fitted(_linear_start(weights, measured[complete]), weights, measured[complete])
    magnitude = np.abs(signals)
    for reading in np.flatnonzero(np.count_nonzero(weights, axis=1) == 1):
        element = np.argmax(np.abs(weights[reading]))
        magnitude[~complete, element] = measured[~complete, reading] / np.abs(weights[reading, element])
    strongest = np.take_along_axis(signals, np.argmax(np.nan_to_num(magnitude), axis=1)[:, None], axis=1)
    phase = np.angle(signals * np.where(signals[:, :1] == 0, strongest, signals[:, :1]).conj(), deg=True)
    misfit = _misfit(signals, weights, measured) / np.maximum(np.linalg.norm(measured, axis=1), np.finfo(float).tiny)

    def labelled(values: Array, unit: str) -> xr.Variable:
        dims = (*like.dims, "channel")[: like.ndim + values.ndim - 1]
        return xr.Variable(dims, values.reshape(like.shape + values.shape[1:]), {"units": unit})

    variables = {
        "magnitude": labelled(magnitude, unit),
        "phase": labelled(phase, "degree"),
        "phase_difference": labelled(np.angle(signals[:, 0] * signals[:, 1].conj(), deg=True), "degree"),
        "misfit": labelled(decibels(misfit), "dB"),
    }
    coords = xr.merge([array.coords.to_dataset() for array in arrays], compat="minimal", join="exact").coords
    return finish(xr.Dataset(variables, coords, {"coherent_dims": "channel"}), scan, readings)


def _weights(combinations: Any, readings: int) -> Array:
    try:
        weights = np.asarray(combinations, dtype=complex)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.ndim != 2 or weights.shape[1] < 2 or not np.isfinite(weights).all():
        raise InputError("combinations must be finite complex weights of shape (reading, element), for two or more.")
    if len(weights) != readings:
        raise InputError(
            f"There are {readings} readings for {len(weights)} combinations; pass each reading as its own argument, "
            "by default |a|, |b|, |a + b| and |a + jb|."
        )
    return weights


def _amplitudes(readings: tuple[Any, ...], units: str | None) -> tuple[tuple[xr.DataArray, ...], str]:
    arrays, linear_units = [], set()
    for number, reading in enumerate(readings, 1):
        name = f"Reading {number}"
        array = as_labelled(reading, name, units)
        if array.dtype.kind == "c" or "channel" in array.dims:
            raise InputError(f"{name} must be real, and have no channel dimension: the elements become the channels.")
        with np.errstate(invalid="ignore"):
            values, unit = amplitude(array.values.astype(float), array.attrs["units"] or "1", name)
        if (~((values >= 0) & np.isfinite(values)) & array.notnull().values).any():
            raise InputError(f"{name} is negative or infinite. If it holds levels, pass units='dB' or 'dBm'.")
        arrays.append(array.copy(data=values))
        linear_units.add(unit)
    if len(linear_units) > 1:
        raise InputError(f"The readings measure different things ({', '.join(sorted(linear_units))}); use one kind.")
    if len({frozenset(array.dims) for array in arrays}) > 1:
        raise InputError(f"The readings must have the same dimensions; got {[array.dims for array in arrays]}.")
    return broadcast(arrays, "The readings"), linear_units.pop()


def _linear_start(weights: Array, measured: Array) -> Array:
    """Solve for the products of the signals that the readings involve, and chain the phases along them."""
    count, used = weights.shape[1], (weights != 0).astype(int)
    linked = np.triu(used.T @ used, 1) > 0
    first, second = np.nonzero(linked)
    cross = 2 * weights[:, first] * weights[:, second].conj()
    system = np.hstack([np.abs(weights) ** 2, cross.real, -cross.imag])
    order, parents = breadth_first_order(linked, 0, directed=False)
    if order.size < count or np.linalg.matrix_rank(system, rtol=1e-6) < system.shape[1]:
        raise InputError(
            "These combinations do not determine the phase differences (Paulus 6.2). Each pair of elements that is "
            "combined needs four independent readings, such as a, b, a + b and a + jb, and the pairs must link all."
        )
    powers, real, imaginary = np.split(measured**2 @ np.linalg.pinv(system).T, [count, count + first.size], axis=1)
    differences = np.zeros((len(measured), count, count))
    differences[:, first, second] = np.arctan2(imaginary, real)
    differences[:, second, first] = -differences[:, first, second]
    phases = np.zeros(powers.shape)
    for element in order[1:]:
        phases[:, element] = phases[:, parents[element]] + differences[:, element, parents[element]]
    return np.sqrt(np.maximum(powers, 0)) * np.exp(1j * phases)


def _misfit(signals: Array, weights: Array, measured: Array) -> Array:
    return np.linalg.norm(np.abs(signals @ weights.T) - measured, axis=1)


def _fitted(signals: Array, weights: Array, measured: Array) -> Array:
    """Damped Gauss-Newton steps on the amplitudes, each kept only where it helps."""
    count, damping = weights.shape[1], np.full((len(signals), 1, 1), 1e-3 * np.abs(weights).max() ** 2)
    for _ in range(_STEPS):
        combined = signals @ weights.T
        turned = np.exp(-1j * np.angle(combined))[:, :, None] * weights
        jacobian = np.concatenate([turned.real, -turned.imag], axis=2)
        gradient = jacobian.mT @ (measured - np.abs(combined))[:, :, None]
        step = np.linalg.solve(jacobian.mT @ jacobian + damping * np.eye(2 * count), gradient)[:, :, 0]
        tried = signals + step[:, :count] + 1j * step[:, count:]
        better = (_misfit(tried, weights, measured) < _misfit(signals, weights, measured))[:, None]
        signals, damping = np.where(better, tried, signals), damping * np.where(better, 0.5, 10)[:, :, None]
    return signals
