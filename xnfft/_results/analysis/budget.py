"""What each cause contributes to the uncertainty of each figure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import Campaign
from xnfft._datasets.plain import like, plain
from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.figures import FIGURES, Reading, figures_dataset, read_figures
from xnfft._results.analysis.near_deviation import as_campaign, has_samples
from xnfft._results.analysis.polarization import co_polarization
from xnfft._results.analysis.sky import Sky, SolutionSky
from xnfft._results.analysis.uncertainty.errors import Errors, of_sources
from xnfft._results.analysis.uncertainty.refit import Refit
from xnfft._results.analysis.uncertainty.spread import Spreads
from xnfft._results.analysis.uncertainty.tolerances import TERMS, Tolerance, read_tolerances
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import decibels

FROM_DATA, STATED, CALIBRATED = "from the data", "stated", "calibrated"
NOT_EVALUATED, NO_EFFECT = "not evaluated", "does not apply"
# The causes that a solution tells apart, with their numbers among NIST's terms and their titles.
_OF_THE_FIT = {
    "noise": ("15, 18", "Noise"),
    "unseen": ("8, 9", "Sources that the scan cannot see"),
    "instrument": ("", "What is left after calibration"),
    "residual": ("", "Misfit other than noise"),
    "ambiguity": ("", "Other fits that are as good"),
    "method": ("", "The method's distance from the best fit"),
}
_TITLES = (
    _OF_THE_FIT
    | {"fit": ("8, 9, 15, 18", "Noise, sampling and misfit together")}
    | {"extrapolation": ("9", "Power that misses the scan")}
    | {name: (term.nist, term.title) for name, term in TERMS.items()}
)
# What these do depends on the cross-polar field.
_NEED_BOTH_POLARIZATIONS = ("probe_polarization",)
_BUDGETED = FIGURES | {"peak_gain": ("dB",)}
# In dB, for a solution that does not state its own.
_USUAL_REGULARIZATION = -40.0
_MOST_DIRECTIONS = 4000


@dataclass(frozen=True)
class _Entry:
    """One cause at one frequency. ``error`` is the largest error of the pattern, in dB."""

    status: str
    spreads: Spreads = field(default_factory=dict)
    error: float = np.nan


def budget_of(ours: FarFields, co: Measure, given: Mapping[str, Any]) -> xr.Dataset:
    if ours.is_pattern:
        raise InputError("A budget needs a solution, not a pattern. Call this on the result of .nfft.retrieve().")
    tolerances, polarization = read_tolerances(given), co_polarization(co, ours.skies)
    campaign = as_campaign(ours.dataset, coherence=True) if has_samples(ours.dataset) else None
    if campaign is None and (needy := [name for name in tolerances if TERMS[name].of_samples]):
        raise InputError(f"This solution holds no samples, so {', '.join(needy)} cannot be evaluated; leave that out.")
    readings = [read_figures(sky, polarization, ours.unit) for sky in ours.skies]
    rows = [
        dict(_from_data(ours.dataset.isel(frequency=index), reading))
        | dict(_from_range(ours, index, reading, campaign, tolerances))
        for index, reading in enumerate(readings)
    ]
    causes = list(rows[0])
    variables: dict[str, Any] = {}
    for name, (unit, *dims) in _BUDGETED.items():
        parts = np.array([[_part(own, row[c], name) for c in causes] for own, row in zip(readings, rows, strict=True)])
        total = np.where(np.isnan(parts).all(axis=1), np.nan, np.sqrt(np.nansum(parts**2, axis=1)))
        variables[f"{name}_by_cause"] = (("frequency", "cause", *dims), parts, {"units": unit})
        variables[f"{name}_uncertainty"] = (("frequency", *dims), total, {"units": unit})
    statuses = np.array([[entry.status for entry in row.values()] for row in rows])
    errors = [[entry.error for entry in row.values()] for row in rows]
    variables |= {
        "error_by_cause": (("frequency", "cause"), errors, {"units": "dB"}),
        "status": (("frequency", "cause"), statuses, {"units": "1"}),
        "complete": ("frequency", (statuses != NOT_EVALUATED).all(axis=1), {"units": "1"}),
    }
    coords = {
        "cause": causes,
        "nist_term": ("cause", [_TITLES[cause][0] for cause in causes]),
        "description": ("cause", [_TITLES[cause][1] for cause in causes]),
        "tolerance": ("cause", [tolerances[cause].text if cause in tolerances else "" for cause in causes]),
    }
    return like(
        plain(figures_dataset(ours, readings, polarization)).assign_coords(coords).assign(variables), ours.given
    )


def _part(reading: Reading, entry: _Entry, name: str) -> Array:
    value = reading.values["directivity" if name == "peak_gain" else name]
    return np.where(np.isnan(value), np.nan, reading.scaled(entry.spreads).get(name, np.nan))


def _from_data(ds: xr.Dataset, reading: Reading) -> Iterator[tuple[str, _Entry]]:
    """The solution's errors hold all causes together, so each figure's is shared out as the pattern's is."""
    sky, (errors, extrapolation) = reading.sensitivity.sky, reading.sensitivity.of_fit
    levels = _levels_by_cause(ds, copolar=sky.measured is not None)
    powers = np.nan_to_num(10 ** (np.array(list(levels.values())) / 10))
    shares = powers / powers.sum() if powers.any() else np.full(powers.size, 1 / powers.size)
    for (cause, level), share in zip(levels.items(), shares, strict=True):
        spreads = {name: np.sqrt(share) * spread for name, spread in errors.items()}
        yield cause, _Entry(FROM_DATA if errors else NOT_EVALUATED, spreads, level)
    status = NO_EFFECT if not sky.open_scan else FROM_DATA if errors else NOT_EVALUATED
    yield "extrapolation", _Entry(status, extrapolation if sky.open_scan else {})


def _levels_by_cause(ds: xr.Dataset, copolar: bool) -> dict[str, float]:
    whole = float(ds.get("copolar_error_estimate" if copolar else "error_estimate", np.nan))
    if "error_by_cause" not in ds:
        return {"fit": whole}
    levels = {cause: float(ds["error_by_cause"].sel(cause=cause)) for cause in _OF_THE_FIT}
    if copolar:
        # Most of what such a scan cannot see is the cross-polar field, which has no part in these figures.
        others = np.nansum([10 ** (level / 10) for cause, level in levels.items() if cause != "unseen"])
        levels["unseen"] = min(levels["unseen"], float(decibels(np.sqrt(max(10 ** (whole / 10) - others, 0)))))
    return levels


def _from_range(
    ours: FarFields, index: int, reading: Reading, campaign: Campaign | None, tolerances: Mapping[str, Tolerance]
) -> Iterator[tuple[str, _Entry]]:
    ds, sky, sensitivity = ours.dataset.isel(frequency=index), ours.skies[index], reading.sensitivity
    assert isinstance(sky, SolutionSky)
    calibrated = str(ds["calibrated"].item()).split() if "calibrated" in ds else []
    regularization = float(ds.get("regularization", np.nan))
    regularization = regularization if np.isfinite(regularization) else _USUAL_REGULARIZATION
    scan = None if campaign is None else Refit(sky, campaign, index, regularization)
    for name, term in TERMS.items():
        if term.optional and name not in tolerances:
            continue
        if campaign is not None and not _applies(name, campaign, index):
            yield name, _Entry(NO_EFFECT)
        elif name not in tolerances or (sky.measured is not None and name in _NEED_BOTH_POLARIZATIONS):
            yield name, _Entry(CALIBRATED if name in calibrated else NOT_EVALUATED)
        else:
            sizes = tolerances[name].sizes
            if term.of_far_field is not None:
                errors = term.of_far_field(sensitivity, *sizes)
            else:
                assert scan is not None and term.of_samples is not None
                if any(basis.contains(scan.positions).any() for basis in sky.radiation.bases):
                    raise InputError(
                        f"{name} cannot be evaluated, since this solution's sources reach to the scan, as after "
                        'method="classical" on a plane or a cylinder. Leave it out, or use the default method.'
                    )
                modes = scan.sources(term.of_samples(scan, *sizes))
                # Independent modes add up, while columns of errors are averaged.
                errors = of_sources(sensitivity.sky, modes * np.sqrt(modes.shape[1]))
            yield name, _Entry(STATED, sensitivity.to(errors), _largest_error(sensitivity.sky, errors))


def _applies(name: str, campaign: Campaign, index: int) -> bool:
    present = campaign.present(index)
    if name == "phase":
        return np.unique(campaign.groups[index, present]).size < present.sum()
    if name in ("channels", "polarizations"):
        used = present.reshape(campaign.sampling.shape).any(axis=(0, 1 if name == "channels" else 2))
        return used.sum() > 1
    return True


def _largest_error(sky: Sky, errors: Errors) -> float:
    """In the valid region, relative to the peak. A common factor changes no pattern, and is taken out."""
    rows, columns = np.nonzero(np.isfinite(sky.trusted_nodes))
    chosen = np.random.default_rng(0).permutation(rows.size)[:_MOST_DIRECTIONS]
    if not chosen.size:
        return np.nan
    field, fields = (
        sky.nodes[:, rows[chosen], columns[chosen]],
        errors(sky.theta[rows[chosen]], sky.phi[columns[chosen]]),
    )
    fields = fields - field[..., None] * np.tensordot(field.conj(), fields, 2) / np.sum(np.abs(field) ** 2)
    return float(decibels(np.sqrt(np.mean(np.abs(fields).max(axis=(0, 1)) ** 2) / sky.peak)))
