"""Preparing a pattern for a vendor's format: what it cannot hold, and the angles that it wants."""

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID, read_pattern
from xnfft._util.errors import InputError, UnreliableWarning, warn
from xnfft._util.frequencies import list_frequencies
from xnfft._util.types import Array
from xnfft._util.units import factor

_FIELDS = ("e_theta", "e_phi")


def for_export(ds: xr.Dataset, suffix: str, *, needs_frequency: bool = True) -> xr.Dataset:
    """A sorted pattern in volts and without gaps, with a warning for what the file will not say."""
    ds = read_pattern(ds).sortby(list(GRID))
    if needs_frequency and np.isnan(ds["frequency"].values).any():
        raise InputError(f"A {suffix} file states its frequency, and this pattern has none; assign one first.")
    fields = fields_of(ds) * (factor(ds["e_theta"].attrs["units"], "V") or 1.0)
    if not fields.size:
        raise InputError("The pattern is empty; select at least one direction.")
    outside = ~np.isfinite(fields).all(axis=-1) | (~ds["valid"].values if "valid" in ds else False)
    if outside.any():
        warn(
            f"{outside.mean():.0%} of these directions lie outside the valid region, which a {suffix} file cannot "
            "mark (missing values become zero). Select the valid angles, or write NetCDF, CSV or MATLAB."
        )
    warn_if_unreliable(ds, suffix)
    fields = np.where(np.isfinite(fields), fields, 0)
    return ds.assign({name: ds[name].copy(data=fields[..., index]) for index, name in enumerate(_FIELDS)})


def fields_of(ds: xr.Dataset) -> Array:
    """Over (frequency, θ, φ, 2)."""
    return np.stack([ds[name].values for name in _FIELDS], axis=-1)


def warn_if_unreliable(ds: xr.Dataset, suffix: str) -> None:
    if "reliable" not in ds:
        return
    failed = (ds["reliable"] == 0).any([dim for dim in ds["reliable"].dims if dim != "frequency"])
    if failed.any():
        doubtful = ds["frequency"].values.reshape(-1)[np.broadcast_to(failed.values, ds["frequency"].size)]
        message = f"The result is unreliable at {list_frequencies(doubtful)}, and a {suffix} file cannot say so."
        warn(message, UnreliableWarning)


def is_even(values: Array) -> bool:
    return bool(np.allclose(values, np.linspace(values[0], values[-1], values.size), rtol=0, atol=1e-7))


def even_step(ds: xr.Dataset, name: str, suffix: str) -> float:
    values = ds[name].values
    if not is_even(values):
        raise InputError(f"A {suffix} file needs even steps of {name}; compute the far field on such a grid.")
    return float((values[-1] - values[0]) / max(values.size - 1, 1))


def angle_columns(ds: xr.Dataset) -> tuple[Array, Array]:
    """θ and φ for each row of a listing in which θ runs fastest."""
    return np.tile(ds["theta"].values, ds.sizes["phi"]), np.repeat(ds["phi"].values, ds.sizes["theta"])


def folded(ds: xr.Dataset) -> xr.Dataset | None:
    """The same directions with θ from 0° to 180° and φ from 0° to 360°; None if they make no grid there."""
    theta, phi = ds["theta"].values, ds["phi"].values
    if theta[0] >= 0 and theta[-1] <= 180 and phi[0] >= 0 and phi[-1] <= 360:
        return ds
    turned = np.round(theta % 360, 9)
    polar, beyond = np.round(180 - np.abs(180 - turned), 9), turned % 360 > 180
    sides = [np.round(np.round(phi + half_turn, 9) % 360, 9) for half_turn in (0, 180)]
    off_pole = polar % 180 > 0
    reached = [side for side, rows in zip(sides, (off_pole & ~beyond, beyond), strict=True) if rows.any()]
    thetas, phis = np.unique(polar), np.unique(reached or sides[0])
    if phis[0] == 0 and np.ptp(phi) >= 360 / max(len(reached), 1):
        phis = np.append(phis, 360)
    source, signs = np.zeros((thetas.size, phis.size), dtype=int), np.zeros((thetas.size, phis.size))
    nodes = np.arange(theta.size * phi.size).reshape(theta.size, phi.size)
    # A pole serves both sides. Where both sides have a direction, the one that needs no change comes last and stays.
    for side, rows, sign in ((sides[1], beyond | ~off_pole, -1), (sides[0], ~beyond, 1)):
        new, old = np.nonzero(phis[:, None] % 360 == side)
        cells = np.ix_(np.searchsorted(thetas, polar[rows]), new)
        source[cells], signs[cells] = nodes[rows][:, old], sign
    if not signs.all():
        return None
    result = ds.drop_dims(["theta", "phi"]).assign_coords(theta=thetas, phi=phis)
    for name in ds.data_vars.keys() & {*_FIELDS, "directivity"}:
        values = ds[name].broadcast_like(ds["e_theta"]).values.reshape(ds.sizes["frequency"], -1)[:, source]
        result[name] = (GRID, values * signs if name in _FIELDS else values, ds[name].attrs)
    return result


def warn_of_range(suffix: str) -> None:
    warn(
        f"A {suffix} file should have θ from 0° to 180° and φ from 0° to 360°. These angles make no grid there, so "
        "they are written as they are, and the vendor's tool may refuse them. Select those within the range, as in "
        "pattern.sel(theta=slice(0, 180)), or compute the far field there, as in theta=range(0, 181), phi=range(361)."
    )
