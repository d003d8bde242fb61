"""From any solution to one in spherical waves."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.plain import like
from xnfft._datasets.solution import Radiator, read_solution, solution_dataset
from xnfft._forward.geometry.directions import fibonacci_directions
from xnfft._forward.operators.basis import Part, outline_of
from xnfft._forward.operators.wave_set import WaveSet, as_degree, expand_in_waves, needed_degree
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_vector, decibels

_LABELS = ("wave_kind", "wave_order", "wave_degree")
_SOURCE_DIMS = ("unknown", "draw", "part", "element", "cone")
_DEFAULT_TOLERANCE = -25.0


def to_spherical_waves(ds: xr.Dataset, center: Measure, degree: int | None) -> xr.Dataset:
    solution, degree = read_solution(ds), as_degree(degree)
    center = None if center is None else as_vector(center, "m", "center")
    radiators, losses = zip(*(_converted(radiator, center, degree) for radiator in solution.radiators), strict=True)
    sources, rest = (
        solution_dataset(radiators, solution.unit),
        solution.dataset.drop_dims(_SOURCE_DIMS, errors="ignore"),
    )
    labels = np.full((3, *sources["coefficients"].shape), np.nan)
    for index, radiator in enumerate(radiators):
        waves = radiator.parts[0].basis
        labels[:, index, : waves.size] = waves.modes
    earlier = 10 ** (rest["truncation_error"].values / 20) if "truncation_error" in rest else 0
    added: dict[str, Any] = {
        name: (("frequency", "unknown"), own, {"units": "1"}) for name, own in zip(_LABELS, labels, strict=True)
    }
    added["truncation_error"] = ("frequency", decibels(np.add(losses, earlier)), {"units": "dB"})
    result = rest.copy(deep=True).assign_coords(sources.coords).assign({**sources.data_vars, **added})
    return like(_with_verdict(result, np.array(losses)), ds)


def _converted(radiator: Radiator, center: Array | None, degree: int | None) -> tuple[Radiator, float]:
    """The antenna as waves, and the largest change of its far field relative to the peak."""
    bases, chosen = radiator.select("antenna")
    if center is None:
        outline = outline_of(bases)
        alone = bases[0] if len(bases) == 1 else None
        center = alone.center if isinstance(alone, WaveSet) else (outline.min(axis=0) + outline.max(axis=0)) / 2
    columns = radiator.coefficients[:, None]
    columns = columns if radiator.errors is None else np.hstack([columns, radiator.errors])
    needed = needed_degree(bases, radiator.k, center, 6)
    full, expanded = expand_in_waves(bases, columns[chosen], radiator.k, center, max(needed, degree or 1))
    waves = replace(full, degree=degree or needed)
    whole_and_tail = np.column_stack([expanded[:, 0], expanded[:, 0] * (full.modes[2] > waves.degree)])
    fields = full.far_field(whole_and_tail, radiator.k, fibonacci_directions(8 * needed**2))
    peak, lost = np.linalg.norm(fields, axis=1).max(axis=0)
    columns = np.vstack([expanded[: waves.size], columns[~chosen]])
    converted = replace(
        radiator,
        parts=(Part(waves), *(part for part in radiator.parts if part.obstacle)),
        coefficients=columns[:, 0],
        errors=None if radiator.errors is None else columns[:, 1:],
    )
    return converted, float(lost / peak) if lost else 0.0


def _with_verdict(ds: xr.Dataset, losses: Array) -> xr.Dataset:
    """With what a truncation has cut off added to the error estimate."""
    if not {"error_estimate", "reliable", "reason"} <= ds.data_vars.keys() or not losses.any():
        return ds
    tolerance = json.loads(ds.attrs.get("options", "{}")).get("tolerance", _DEFAULT_TOLERANCE)
    estimate = decibels(np.hypot(10 ** (ds["error_estimate"].values / 20), losses))
    spoilt = ds["reliable"].values.astype(bool) & (estimate > tolerance)
    reasons = [
        f"Not reliable. Too low a degree of spherical waves changes the pattern by {decibels(loss):.0f} dB; raise it."
        if bad
        else old
        for loss, bad, old in zip(losses, spoilt, ds["reason"].values, strict=True)
    ]
    values = {"error_estimate": estimate, "reliable": ds["reliable"].values.astype(bool) & ~spoilt, "reason": reasons}
    return ds.assign({name: ("frequency", np.array(own), ds[name].attrs) for name, own in values.items()})
