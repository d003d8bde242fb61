"""A solution in another frame. Its sources move, so nothing is interpolated."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.linalg import eigh_tridiagonal
from scipy.spatial.transform import Rotation

from xnfft._datasets.plain import like
from xnfft._datasets.solution import Radiator, read_solution, solution_dataset
from xnfft._forward.geometry.frames import Motion
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.wave_set import WaveSet
from xnfft._results.fields.near_field import in_metres
from xnfft._util.types import Array


def moved_solution(ds: xr.Dataset, motion: Motion) -> xr.Dataset:
    solution = read_solution(ds)
    sources = solution_dataset([moved_radiator(radiator, motion) for radiator in solution.radiators], solution.unit)
    result = solution.dataset.copy(deep=True)
    for name in sources.data_vars.keys() & result.data_vars.keys():
        # Padded as before, so that the result can still be joined with its like.
        own = sources.variables[name]
        padding = {dim: (0, result.sizes[dim] - size) for dim, size in own.sizes.items()}
        result[name] = own.pad(padding, keep_attrs=True)
    return like(_with_scan_moved(result, motion), ds)


def _with_scan_moved(ds: xr.Dataset, motion: Motion) -> xr.Dataset:
    moved = {}
    for prefix in ("", "p", "n") if motion.turns else ("",):
        names = [prefix + axis for axis in "xyz"]
        if not set(names) <= ds.variables.keys():
            continue
        parts = [ds.variables[name] if prefix else in_metres(ds[name]) for name in names]
        for name, row, shift in zip(names, motion.matrix, motion.shift, strict=True):
            terms = [weight * part for weight, part in zip(row, parts, strict=True) if weight]
            moved[name] = sum(terms[1:], terms[0]) + (0 if prefix else shift)
            moved[name].attrs = {"units": "1" if prefix else "m"}
    if {"aut_size", "aut_center"} <= ds.variables.keys():
        size, center = (in_metres(ds[name]).transpose(..., "axis") for name in ("aut_size", "aut_center"))
        moved["aut_size"] = size.copy(data=size.values @ np.abs(motion.matrix).T)
        moved["aut_center"] = center.copy(data=motion.points(center.values))
    return ds.assign_coords(moved)


def moved_radiator(radiator: Radiator, motion: Motion) -> Radiator:
    columns = np.column_stack([radiator.coefficients, *([] if radiator.errors is None else [radiator.errors])])
    parts, first = [], 0
    for part in radiator.parts:
        basis, own = part.basis, slice(first, first + part.basis.size)
        if isinstance(basis, WaveSet):
            columns[own] = _turned_waves(columns[own], basis.degree, motion.matrix) if motion.turns else columns[own]
            basis = replace(basis, center=motion.points(basis.center))
        else:
            assert isinstance(basis, DipoleSet) and basis.patches is not None
            electric, magnetic, patches = map(motion.vectors, (basis.electric, basis.magnetic, basis.patches))
            basis = DipoleSet(motion.points(basis.positions), electric, magnetic, basis.owner, basis.count, patches)
        parts.append(replace(part, basis=basis))
        first = own.stop
    ground = radiator.ground
    if ground is not None:
        normal = motion.vectors(ground.normal)
        ground = replace(ground, normal=normal, height=float(ground.height + normal @ motion.shift))
    return replace(
        radiator,
        parts=tuple(parts),
        coefficients=columns[:, 0],
        errors=None if radiator.errors is None else columns[:, 1:],
        cones=radiator.cones._replace(axes=motion.vectors(radiator.cones.axes)),
        ground=ground,
    )


def _turned_waves(columns: Array, highest: int, matrix: Array) -> Array:
    """By Wigner's matrices, conjugated as the waves are. Each degree mixes only its own orders."""
    x, y, z, w = Rotation.from_matrix(matrix).as_quat()
    mean, half = np.arctan2(z, w), np.arctan2(-x, y)
    # Euler's angles about z, x and z.
    last, tilt, first = mean + half + np.pi / 2, 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w)), mean - half - np.pi / 2
    turned = np.empty_like(columns)
    for degree in range(1, highest + 1):
        orders = np.arange(-degree, degree + 1.0)
        # The angular momentum about x is tridiagonal, and its eigenvalues are the orders.
        about_x = eigh_tridiagonal(0 * orders, np.sqrt(degree * (degree + 1) - orders[1:] * orders[:-1]) / 2)[1]
        before, between, after = (np.exp(1j * angle * orders)[:, None] for angle in (first, tilt, last))
        own = slice(2 * (degree**2 - 1), 2 * degree * (degree + 2))
        block = columns[own].reshape(orders.size, -1)
        turned[own] = (after * (about_x @ (between * (about_x.T @ (before * block))))).reshape(2 * orders.size, -1)
    return turned
