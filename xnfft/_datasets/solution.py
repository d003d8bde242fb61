"""How sources are stored in a solution.

A solution holds the laid-out sources themselves, not the model's recipe, so its fields never depend on how a
later version would lay them out. Every array has a frequency dimension and is padded with NaN.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.batch import refuse_batch
from xnfft._datasets.campaign import read_frequencies
from xnfft._datasets.plain import plain, restore_dim
from xnfft._datasets.schema import flatten, schema_name, structure_faults
from xnfft._forward.geometry.coverage import NO_CONES, BlindCones
from xnfft._forward.operators.basis import Basis, Part
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.sources.ground import HalfSpace
from xnfft._util.errors import InputError, check_choice, raise_faults
from xnfft._util.types import Array
from xnfft._util.units import convert, format_frequency, wavenumber

_DIPOLES, _WAVES = 1, 2
_COEFFICIENT_UNIT = None
# Name: dimensions after the frequency, unit.
_STORED: dict[str, tuple[tuple[str, ...], str | None]] = {
    "coefficients": (("unknown",), _COEFFICIENT_UNIT),
    "coefficient_errors": (("draw", "unknown"), _COEFFICIENT_UNIT),
    "part_kind": (("part",), "1"),
    "part_size": (("part",), "1"),
    "part_obstacle": (("part",), "1"),
    "part_center": (("part", "axis"), "m"),
    "part_radius": (("part",), "m"),
    "source_position": (("element", "axis"), "m"),
    "source_electric": (("element", "axis"), "1"),
    "source_magnetic": (("element", "axis"), "1"),
    "source_patch": (("element", "axis"), "m**2"),
    "source_unknown": (("element",), "1"),
    "blind_axis": (("cone", "axis"), "1"),
    "blind_angle": (("cone",), "degree"),
}
# Only a solution with a ground has these.
_GROUND: dict[str, tuple[tuple[str, ...], str | None]] = {
    "ground_normal": (("axis",), "1"),
    "ground_height": ((), "m"),
    "ground_permittivity": ((), "1"),
    "ground_conductivity": ((), "S/m"),
}
# These are numbered, so that solutions of different sizes can be concatenated along frequency.
PADDED_DIMS = ("unknown", "draw", "part", "element", "cone", "iteration")


@dataclass(frozen=True)
class Radiator:
    """The solved sources at one frequency.

    ``errors`` has a column for each plausible error of the coefficients, and is None if nothing is known of them.
    """

    frequency: float
    parts: tuple[Part, ...]
    coefficients: Array
    cones: BlindCones = NO_CONES
    errors: Array | None = None
    ground: HalfSpace | None = None

    @property
    def k(self) -> float:
        return wavenumber(self.frequency)

    def select(self, field: str = "antenna") -> tuple[list[Basis], Array]:
        """The bases of the "antenna", the "obstacle" or the "total" field, and a mask of their coefficients.

        A ground has no sources of its own; its reflection of these bases belongs to the total field.
        """
        check_choice(field, ("antenna", "obstacle", "total"), "field")
        chosen = [field == "total" or part.obstacle == (field == "obstacle") for part in self.parts]
        if not any(chosen):
            other = "'antenna'" if self.ground is None else "'total' for the field with the ground's reflection"
            raise InputError(f"This solution has no obstacle; pass obstacles= to retrieve(), or use field={other}.")
        bases = [part.basis for part, keep in zip(self.parts, chosen, strict=True) if keep]
        return bases, np.repeat(chosen, [part.basis.size for part in self.parts])


@dataclass(frozen=True)
class Solution:
    """A solution as plain arrays. ``unit`` is that of the coefficients, and so of the far field."""

    dataset: xr.Dataset
    radiators: list[Radiator]
    unit: str

    @property
    def frequencies(self) -> Array:
        return np.array([radiator.frequency for radiator in self.radiators])


def stack_padded(arrays: Sequence[Array]) -> Array:
    """Arrays of unequal shapes along a new first axis. No axis is left empty, which classic NetCDF cannot hold."""
    shape = np.maximum(np.max([array.shape for array in arrays], axis=0), 1).astype(int)
    stacked = np.full((len(arrays), *shape), np.nan, dtype=np.result_type(np.float32, *arrays))
    for index, array in enumerate(arrays):
        stacked[index, ...][tuple(map(slice, array.shape))] = array
    return stacked


def solution_dataset(radiators: Sequence[Radiator], unit: str, extra: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The sources as a dataset, with any further variables."""
    stored = [_store(radiator) for radiator in radiators]
    variables: dict[str, Any] = dict(extra or {})
    grounded = any(radiator.ground is not None for radiator in radiators)
    for name, (dims, own_unit) in (_STORED | (_GROUND if grounded else {})).items():
        values = stack_padded([arrays[name] for arrays in stored])
        variables[name] = (("frequency", *dims), values, {"units": own_unit or unit})
    frequency = ("frequency", [radiator.frequency for radiator in radiators], {"units": "Hz"})
    ds = xr.Dataset(variables, {"frequency": frequency, "axis": list("xyz")}, {"nfft_schema": schema_name("solution")})
    numbers = {dim: (dim, np.arange(ds.sizes[dim]), {"units": "1"}) for dim in PADDED_DIMS if dim in ds.dims}
    return ds.assign_coords(numbers)


def _store(radiator: Radiator) -> dict[str, Array]:
    bases = [part.basis for part in radiator.parts]
    sizes = np.array([basis.size for basis in bases])
    dipoles = [(b, first) for b, first in zip(bases, np.cumsum(sizes) - sizes, strict=True) if isinstance(b, DipoleSet)]

    def vectors(arrays: list[Array]) -> Array:
        return np.concatenate([np.empty((0, 3)), *arrays])

    errors = np.empty((sizes.sum(), 0)) if radiator.errors is None else radiator.errors
    ground = radiator.ground or HalfSpace(np.full(3, np.nan), np.nan, np.nan, np.nan)
    return {
        "coefficients": radiator.coefficients.astype(complex),
        "coefficient_errors": errors.T.astype(np.complex64),
        "part_kind": np.array([_DIPOLES if isinstance(basis, DipoleSet) else _WAVES for basis in bases]),
        "part_size": sizes,
        "part_obstacle": np.array([part.obstacle for part in radiator.parts], dtype=int),
        "part_center": np.array([getattr(basis, "center", np.full(3, np.nan)) for basis in bases], dtype=float),
        "part_radius": np.array([getattr(basis, "radius", np.nan) for basis in bases], dtype=float),
        "source_position": vectors([basis.positions for basis, _ in dipoles]),
        "source_electric": vectors([basis.electric for basis, _ in dipoles]),
        "source_magnetic": vectors([basis.magnetic for basis, _ in dipoles]),
        "source_patch": vectors([basis.point_patches[basis.point_of] for basis, _ in dipoles]),
        "source_unknown": np.concatenate([np.empty(0), *(basis.owner + first for basis, first in dipoles)]),
        "blind_axis": radiator.cones.axes,
        "blind_angle": np.degrees(radiator.cones.angles),
        **{name: np.array(getattr(ground, name.removeprefix("ground_")), dtype=float) for name in _GROUND},
    }


def read_solution(ds: xr.Dataset) -> Solution:
    refuse_batch(ds)
    ds = restore_dim(plain(plain(ds).compute()), "frequency")
    raise_faults(flatten(structure_faults(ds, "solution")), "The solution cannot be used")
    ds = in_label_order(ds)
    unit = ds["coefficients"].attrs["units"]
    arrays = {}
    for name, (dims, own_unit) in (_STORED | _GROUND).items():
        if name in ds:
            values = ds[name].transpose("frequency", *dims).values
            arrays[name] = values * convert(1.0, ds[name].attrs["units"], own_unit or unit, name)
    frequencies = read_frequencies(ds)
    radiators = [_restore(f, {name: a[index] for name, a in arrays.items()}) for index, f in enumerate(frequencies)]
    return Solution(ds, radiators, unit)


def in_label_order(ds: xr.Dataset) -> xr.Dataset:
    """With vectors in the order x, y, z and numbered dimensions rising, however a selection has left them."""
    for dim in ("axis", *PADDED_DIMS):
        if dim not in ds.dims:
            continue
        if dim == "axis" and ds.sizes[dim] != 3:
            raise InputError(f"The dimension axis has {ds.sizes[dim]} entries; it needs all of x, y and z.")
        if dim not in ds.coords:
            continue
        labels = ds[dim].values
        if dim == "axis" and labels.dtype.kind in "USOT":
            labels = np.array([label.strip().lower() for label in labels.astype(str)])
            if sorted(labels) != list("xyz"):
                raise InputError(f"The dimension axis has the labels {labels.tolist()}; it needs x, y and z.")
        order = np.argsort(labels, kind="stable")
        if (np.diff(order) < 0).any():
            ds = ds.isel({dim: order})
    return ds


def _restore(frequency: float, arrays: dict[str, Array]) -> Radiator:
    damaged = InputError(
        f"The solution's coefficients at {format_frequency(frequency)} do not match its sources. "
        "Select a solution along frequency only, and leave its other dimensions whole."
    )
    parts, first = [], 0
    for index in np.flatnonzero(np.isfinite(arrays["part_kind"])):
        size = int(arrays["part_size"][index])
        if arrays["part_kind"][index] == _DIPOLES and "source_unknown" in arrays:
            owner = arrays["source_unknown"] - first
            rows = (owner >= 0) & (owner < size)
            positions, electric, magnetic, patches = (
                arrays[f"source_{name}"][rows] for name in ("position", "electric", "magnetic", "patch")
            )
            if np.unique(owner[rows]).size != size or positions.shape[1] != 3:
                raise damaged
            basis: Basis = DipoleSet(positions, electric, magnetic, owner[rows].astype(int), size, patches)
        elif arrays["part_kind"][index] == _WAVES and "part_center" in arrays:
            from xnfft._forward.operators.wave_set import WaveSet

            basis = WaveSet.with_size(size, arrays["part_center"][index], float(arrays["part_radius"][index]))
        else:
            raise damaged
        parts.append(Part(basis, obstacle=bool(arrays["part_obstacle"][index])))
        first += size
    coefficients = arrays["coefficients"]
    if not parts or np.isfinite(coefficients[:first]).sum() != first or np.isfinite(coefficients[first:]).any():
        raise damaged
    cones, errors = NO_CONES, None
    if "blind_axis" in arrays:
        rows = np.isfinite(arrays["blind_angle"])
        cones = BlindCones(arrays["blind_axis"][rows], np.radians(arrays["blind_angle"][rows]))
    if "coefficient_errors" in arrays and (rows := np.isfinite(arrays["coefficient_errors"][:, 0])).any():
        errors = arrays["coefficient_errors"][rows, :first].T.astype(complex)
    ground = None
    if np.isfinite(arrays.get("ground_height", np.nan)):
        normal, *numbers = (arrays[name] for name in _GROUND)
        ground = HalfSpace(normal, *map(float, numbers))
    return Radiator(frequency, tuple(parts), coefficients[:first].astype(complex), cones, errors, ground)
