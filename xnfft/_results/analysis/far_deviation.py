"""How far a pattern lies from a reference."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xnfft._datasets.pattern import GRID
from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.pattern_sky import PatternSky
from xnfft._results.analysis.polarization import choose_component, part_of
from xnfft._results.analysis.sky import Sky
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import decibels, factor, format_frequency

_UNITS = {"cosine_similarity": "1", "compared": "1"}


class Comparison(NamedTuple):
    """The options of a comparison."""

    fit_scale: bool = True
    valid_only: bool = True
    component: str = "total"
    co: Measure = None


def best_scale(ours: Array, reference: Array) -> complex:
    """The c that minimises ‖c·ours − reference‖ (Paulus 2022, A.2)."""
    energy = np.vdot(ours, ours).real
    return np.vdot(ours, reference) / energy if energy > 0 else 0j


def cosine_similarity(ours: Array, reference: Array) -> float:
    """Paulus 2022, (5.9)."""
    norms = np.linalg.norm(ours) * np.linalg.norm(reference)
    return min(1.0, float(np.abs(np.vdot(ours, reference)) / norms)) if norms > 0 else np.nan


def unit_ratio(ours: str, reference: str, fit_scale: bool) -> tuple[float, str]:
    """What takes our values to the reference's unit, and the unit of a scale that is fitted after that."""
    ratio = factor(ours, reference)
    if ratio is None and not fit_scale:
        raise InputError(f"Levels in {ours!r} cannot be compared with levels in {reference!r}; use fit_scale=True.")
    return (1.0, f"({reference})/({ours})") if ratio is None else (ratio, "1")


def far_deviation(ours: FarFields, reference: FarFields, how: Comparison) -> xr.Dataset:
    theirs = reference.matching(ours.frequencies, "reference")
    gridded = next((side.dataset for side in (ours, reference) if side.is_pattern), None)
    finest = min(theirs, key=lambda sky: sky.step)
    theta, phi = (finest.theta, finest.phi) if gridded is None else (gridded["theta"].values, gridded["phi"].values)
    ratio, scale_unit = unit_ratio(ours.unit, reference.unit, how.fit_scale)
    polarization = choose_component(how.component, how.co, theirs)
    found = []
    for pair in zip(ours.skies, theirs, strict=True):
        _check_grid(pair[1], theta[:, None], phi)
        first, second = (part_of(sky.field(theta[:, None], phi), phi, polarization) for sky in pair)
        compared = np.isfinite(first + second).all(axis=0)
        if how.valid_only:
            compared &= pair[0].valid(theta[:, None], phi) & pair[1].valid(theta[:, None], phi)
        if not np.any(second[:, compared]):
            raise InputError(
                f"At {format_frequency(pair[0].frequency)} the reference is zero or missing in every direction that "
                "is valid for both. Choose other angles or another component, or pass valid_only=False."
            )
        found.append(far_metrics(ratio * first, second, compared, how.fit_scale))
    units = _UNITS | {"scale": scale_unit}
    variables = {
        name: (GRID[: 1 + np.ndim(first)], np.stack([row[name] for row in found]), {"units": units.get(name, "dB")})
        for name, first in found[0].items()
    }
    coords = {"theta": ("theta", theta, {"units": "degree"}), "phi": ("phi", phi, {"units": "degree"})}
    return ours.result(variables, coords, component=how.component)


def _check_grid(reference: Sky, theta: Array, phi: Array) -> None:
    if isinstance(reference, PatternSky) and not (held := reference.holds(theta, phi)).all():
        row, column = np.argwhere(~held)[0]
        raise InputError(
            f"The reference lacks {np.sum(~held)} of the pattern's {held.size} directions, first θ = "
            f"{theta[row, 0]:g}°, φ = {phi[column]:g}°. Select the common ones with .sel(), or call deviation() on "
            "the solution, which is evaluated on the reference's grid."
        )


def far_metrics(ours: Array, reference: Array, compared: Array, fit_scale: bool) -> dict[str, Any]:
    """From fields of shape (component, *directions), over the directions where the mask is true."""
    ours, reference = ours[:, compared], reference[:, compared]
    scale = best_scale(ours, reference) if fit_scale else 1 + 0j
    difference = scale * ours - reference
    deviation = np.abs(difference).max(axis=0) / np.abs(reference).max()
    lengths = [np.linalg.norm(field, axis=0) for field in (ours, reference, difference)]
    magnitude_error = np.abs(lengths[0] / (lengths[0].max() or 1) - lengths[1] / lengths[1].max())

    def spread(values: Array) -> Array:
        full = np.full(compared.shape, np.nan)
        full[compared] = decibels(values)
        return full

    return {
        "max_deviation": decibels(deviation.max()),
        "mean_deviation": decibels(deviation.mean()),
        "enl": decibels(lengths[2].mean() / lengths[1].max()),
        "max_magnitude_error": decibels(magnitude_error.max()),
        "mean_magnitude_error": decibels(magnitude_error.mean()),
        "cosine_similarity": cosine_similarity(ours, reference),
        "scale": scale,
        "deviation": spread(deviation),
        "magnitude_error": spread(magnitude_error),
        "compared": compared,
    }
