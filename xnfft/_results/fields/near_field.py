"""From a solution to E and H at points, and to what a probe reads there."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import DIMS, Campaign, read_campaign
from xnfft._datasets.plain import like, plain
from xnfft._datasets.schema import kind_of, schema_name
from xnfft._datasets.solution import Radiator, Solution, in_label_order, read_solution
from xnfft._forward.operators.basis import Engine, outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.engines import build_operator, choose_engine
from xnfft._forward.probes.receivers import field_receivers, receivers_for
from xnfft._forward.sources.images import with_images
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import WAVE_IMPEDANCE, Array, Measure
from xnfft._util.units import as_array, convert, factor, format_frequency, times_metre

_GEOMETRY = (*(prefix + axis for prefix in ("", "p", "n") for axis in "xyz"), "aut_size", "aut_center")
_POINTS_AT_ONCE = 2**18
_ACCURACY = 1e-6


def near_field_of(ds: xr.Dataset, at: Any, axes: dict[str, Measure], probe: Any, field: str) -> xr.Dataset:
    solution = read_solution(ds)
    given = [name for name, values in axes.items() if values is not None]
    if given and (at is not None or len(given) < 3):
        raise InputError("Give either points or a campaign, or else all three of x=, y= and z= for a grid.")
    if not given and (at is None or isinstance(at, xr.Dataset)):
        result = _at_samples(solution, solution.dataset if at is None else at, probe, field)
    elif probe is not None:
        raise InputError("probe= needs the probe's polarizations; pass a campaign in place of bare points.")
    else:
        result = _at_points(solution, grid_coordinates(axes) if given else _point_coordinates(at), field)
    result.attrs = inherited(solution.dataset) | result.attrs | {"field": field}
    return like(like(result, at) if isinstance(at, xr.Dataset) else result, ds)


def inherited(ds: xr.Dataset) -> dict[str, Any]:
    """The attributes that a result of another kind keeps."""
    return {key: value for key, value in ds.attrs.items() if key not in ("nfft_schema", "time_convention")}


def sample_unit(far_unit: str) -> str:
    """The unit of a near field, given that of the far field."""
    known = (unit for unit in ("V/m", "A/m", "1", "V", "W**0.5") if factor(times_metre(unit), far_unit) == 1)
    return next(known, f"({far_unit})/m")


def per_ohm(unit: str) -> str:
    """The unit of H, given that of E."""
    return {"V/m": "A/m", "V": "A"}.get(unit, f"({unit})/ohm")


def scan_of(ds: xr.Dataset) -> xr.Dataset:
    """The geometry of a campaign, or of the one that a solution came from, as a planned scan."""
    kind, ds = kind_of(ds), plain(ds)
    if kind == "solution" and not {"x", "px"} <= ds.variables.keys():
        raise InputError("This solution holds no samples. Give points, a campaign, or x=, y= and z=.")
    if kind == "pattern":
        raise InputError("A pattern has no sample positions. Give points, a campaign, or x=, y= and z=.")
    coords = {name: ds.variables[name] for name in (*_GEOMETRY, *DIMS, "axis") if name in ds.variables}
    # A dimension that only the samples span would be lost with them.
    bare = set(DIMS[1:]) & set(ds.dims) - {dim for variable in coords.values() for dim in variable.dims}
    coords |= {dim: xr.Variable(dim, np.arange(ds.sizes[dim]), {"units": "1"}) for dim in bare}
    return xr.Dataset(coords=coords, attrs={"nfft_schema": schema_name("campaign")}).copy(deep=True)


def grid_coordinates(axes: dict[str, Measure]) -> dict[str, xr.Variable]:
    """x, y and z in metres. A list becomes a dimension, and a single value a scalar."""
    coords = {}
    for name, value in axes.items():
        values = as_array(value, "m", name)
        if values.ndim > 1 or not values.size:
            raise InputError(f"{name} has the shape {values.shape}; give one value or a list of values.")
        coords[name] = xr.Variable((name,) * values.ndim, values, {"units": "m"})
    return coords


def _point_coordinates(at: Measure) -> dict[str, xr.Variable]:
    if isinstance(at, xr.DataArray) and "axis" in at.dims:
        at = in_label_order(at.to_dataset(name="points"))["points"].transpose(..., "axis")
    points = as_array(at, "m", "The array of points")
    if points.shape[-1:] != (3,) or not points.size:
        raise InputError(f"The points have the shape {points.shape}; give x, y and z along a last axis of length 3.")
    dims: tuple[Any, ...] = ("point",) if points.ndim == 2 else tuple(f"point_{i}" for i in range(points.ndim - 1))
    dims = at.dims[:-1] if isinstance(at, xr.DataArray) else dims
    return {name: xr.Variable(dims, points[..., index], {"units": "m"}) for index, name in enumerate("xyz")}


def _at_points(solution: Solution, coords: dict[str, xr.Variable], field: str) -> xr.Dataset:
    sizes = {dim: size for variable in coords.values() for dim, size in variable.sizes.items()}
    count = len(solution.radiators) * np.prod(list(sizes.values()), dtype=float)
    check_memory(250 * count, f"A near field at {count:,.0f} points and frequencies", "Ask for fewer.")
    points = np.stack([coords[name].set_dims(sizes).values for name in "xyz"], axis=-1).reshape(-1, 3)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    fields = np.full((len(solution.radiators), len(points), 6), np.nan, dtype=complex)
    for radiator, values in zip(solution.radiators, fields, strict=True):
        _check_outside(radiator, points[placed], field)
        for block in np.array_split(placed, 1 + placed.size // _POINTS_AT_ONCE):
            values[block] = _readings(radiator, field_receivers(points[block]), field).reshape(-1, 6)
    fields = fields.reshape(-1, *sizes.values(), 6)
    dims, unit = ("frequency", *sizes, "axis"), sample_unit(solution.unit)
    return xr.Dataset(
        {
            "e": (dims, fields[..., :3], {"units": unit}),
            "h": (dims, fields[..., 3:] / WAVE_IMPEDANCE, {"units": per_ohm(unit)}),
        },
        {"frequency": ("frequency", solution.frequencies, {"units": "Hz"}), "axis": list("xyz"), **coords},
    )


def _at_samples(solution: Solution, at: xr.Dataset, probe: Any, field: str) -> xr.Dataset:
    """A fully coherent campaign at the solution's frequencies, with E and H beside its samples."""
    scan = replace(read_campaign(scan_of(at), need_data=False), unit=_measured_unit(at))
    ds = scan.dataset
    result = _at_points(solution, {name: in_metres(ds[name]) for name in "xyz"}, field)
    signal = np.stack([probe_signal(radiator, scan, probe, field) for radiator in solution.radiators])
    result["signal"] = scan.labelled(signal, units=signal_unit(solution, scan))
    kept = {name: ds.variables[name] for name in ds.coords if name not in result.coords}
    if scan.box is not None:
        box = {"aut_size": scan.box.size, "aut_center": scan.box.center}
        kept |= {name: xr.Variable("axis", values, {"units": "m"}) for name, values in box.items()}
    for name in kept.keys() & set(_GEOMETRY[3:9]):
        kept[name].attrs["units"] = "1"
    return result.assign_coords(kept).assign_attrs(nfft_schema=schema_name("campaign"))


def _measured_unit(ds: xr.Dataset) -> str:
    """A/m for a scan of H, which an ideal magnetic probe takes."""
    units = [variable.attrs.get("units") for name, variable in plain(ds).items() if name in ("magnitude", "signal")]
    return "A/m" if any(factor(str(unit), "A/m") for unit in units) else "V/m"


def signal_unit(solution: Solution, scan: Campaign) -> str:
    unit = sample_unit(solution.unit)
    return per_ohm(unit) if scan.unit == "A/m" else unit


def in_metres(coordinate: xr.DataArray) -> xr.Variable:
    values = convert(coordinate.values, coordinate.attrs.get("units"), "m", str(coordinate.name))
    return xr.Variable(coordinate.dims, values, {"units": "m"})


def probe_signal(radiator: Radiator, scan: Campaign, probe: Any, field: str) -> Array:
    """What a probe reads at each sample of a scan; NaN where a sample has no place or polarization."""
    placed = np.isfinite(scan.sampling.positions + scan.sampling.polarizations).all(axis=1)
    receivers = receivers_for(scan.sampling, probe, radiator.frequency, placed, scan.unit)
    _check_outside(radiator, receivers.points, field)
    signal = np.full(placed.size, np.nan, dtype=complex)
    signal[placed] = _readings(radiator, receivers, field)
    return signal


def _check_outside(radiator: Radiator, points: Array, field: str) -> None:
    if field == "total" and radiator.ground is not None and (buried := radiator.ground.altitude(points) < 0).any():
        raise InputError(
            f"{buried.sum()} of {len(points)} points lie below the ground, where the total field is not known. "
            "Move them up, or use field='antenna'."
        )
    inside = np.any([basis.contains(points) for basis in radiator.select(field)[0]], axis=0)
    if inside.any():
        first = ", ".join(f"{value:.4g}" for value in points[inside][0])
        raise InputError(
            f"{inside.sum()} of {len(points)} points lie inside or on the sources at "
            f"{format_frequency(radiator.frequency)}, where their field is not the antenna's; "
            f"the first is ({first}) m. Move the points outwards, or use .nfft.aperture_field() on the antenna."
        )


def _readings(radiator: Radiator, receivers: DipoleSet, field: str) -> Array:
    bases, chosen = radiator.select(field)
    if field == "total" and radiator.ground is not None:
        receivers = with_images(receivers, radiator.ground, outline_of(bases), radiator.k)
    engine = choose_engine(bases, receivers, radiator.k, Engine(accuracy=_ACCURACY), once=True)
    return build_operator(bases, receivers, radiator.k, engine) @ radiator.coefficients[chosen]
