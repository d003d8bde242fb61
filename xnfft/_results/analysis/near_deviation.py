"""How far near-field samples lie from a reference."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import Campaign, read_campaign
from xnfft._datasets.plain import like, plain
from xnfft._datasets.schema import kind_of
from xnfft._datasets.solution import read_solution
from xnfft._results.analysis.far_deviation import best_scale, cosine_similarity, unit_ratio
from xnfft._results.analysis.far_fields import match_frequencies
from xnfft._results.fields.near_field import inherited, probe_signal, scan_of, signal_unit
from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import decibels, format_frequency

_UNITS = {"cosine_similarity": "1", "samples": "1"}


class _Samples(NamedTuple):
    """Values and groups have the shape (frequency, sample)."""

    frequencies: Array
    values: Array
    groups: Array
    unit: str


def has_samples(solution: xr.Dataset) -> bool:
    return {"signal", "x", "px"} <= solution.variables.keys()


def as_campaign(solution: xr.Dataset, name: str = "signal", *, coherence: bool = False) -> Campaign:
    """A solution's fitted or measured samples, fully coherent or with the groups that they were measured in."""
    variables = plain(solution).variables
    groups = {"coherence_group": variables["coherence_group"]} if coherence and "coherence_group" in variables else {}
    times = {"time": variables["time"]} if "time" in variables else {}
    return read_campaign(scan_of(solution).assign({"signal": variables[name]} | groups | times))


def recorded_options(solution: xr.Dataset) -> dict[str, Any]:
    """The options of the retrieval, as far as the attributes still hold them."""
    try:
        options = json.loads(solution.attrs.get("options", ""))
    except (TypeError, ValueError):
        return {}
    return options if isinstance(options, dict) else {}


def near_deviation(ds: xr.Dataset, reference: xr.Dataset, fit_scale: bool, probe: Any) -> xr.Dataset:
    ds, reference, given = *(side.compute() for side in (ds, reference)), ds
    campaign = next((side for side in (ds, reference) if kind_of(side) != "solution"), None)
    scan = as_campaign(ds) if campaign is None else read_campaign(campaign)
    ours, theirs = (_samples(side, scan, probe) for side in (ds, reference))
    places = match_frequencies(ours.frequencies, theirs.frequencies, "reference")
    ratio, scale_unit = unit_ratio(ours.unit, theirs.unit, fit_scale)
    found = []
    for index, place in enumerate(places):
        both = np.isfinite(ours.values[index] + theirs.values[place])
        if not np.any(theirs.values[place, both]):
            raise InputError(f"At {format_frequency(ours.frequencies[index])} no sample is present on both sides.")
        pairs = np.stack([ours.groups[index, both], theirs.groups[place, both]])
        groups = np.unique(pairs, axis=1, return_inverse=True)[1].reshape(-1)
        found.append(_metrics(ratio * ours.values[index, both], theirs.values[place, both], groups, fit_scale))
    units = _UNITS | {"scale": scale_unit}
    variables = {n: ("frequency", [row[n] for row in found], {"units": units.get(n, "dB")}) for n in found[0]}
    coords = {"frequency": ("frequency", ours.frequencies, {"units": "Hz"})}
    return like(xr.Dataset(variables, coords, inherited(ds)), given)


def _samples(ds: xr.Dataset, scan: Campaign, probe: Any) -> _Samples:
    if kind_of(ds) != "solution":
        campaign = read_campaign(ds)
        assert campaign.samples is not None
        if not same_places(campaign, scan):
            raise InputError(
                "The two campaigns do not have the same positions and polarizations in the same order. "
                "Select the common samples, or solve one and compare its solution with the other."
            )
        return _Samples(campaign.frequencies, campaign.samples, campaign.groups, campaign.unit)
    solution = read_solution(ds)
    values, unit = None, signal_unit(solution, scan)
    modelled = any(recorded_options(ds).get(name) is not None for name in ("probe", "gains"))
    if modelled and probe is None:
        if not (has_samples(ds) and same_places(fitted := as_campaign(ds), scan)):
            raise InputError(
                "The solution was corrected for a probe or gains, and these samples are not its own. "
                "Say what took them: probe=, or probe=xnfft.IdealProbe()."
            )
        values, unit = fitted.samples, fitted.unit
    if values is None:
        values = np.stack([probe_signal(radiator, scan, probe, "total") for radiator in solution.radiators])
    return _Samples(solution.frequencies, values, np.zeros(values.shape, dtype=int), unit)


def same_places(first: Campaign, second: Campaign) -> bool:
    one, other = first.sampling, second.sampling
    reach = 1e-6 * np.nanmax(np.abs(one.positions))
    return (
        one.shape == other.shape
        and np.allclose(one.positions, other.positions, rtol=0, atol=reach, equal_nan=True)
        and np.allclose(one.polarizations, other.polarizations, rtol=0, atol=1e-5, equal_nan=True)
    )


def _metrics(ours: Array, reference: Array, groups: Array, fit_scale: bool) -> dict[str, Any]:
    def deviation(first: Array, second: Array) -> float:
        scale = best_scale(first, second) if fit_scale else 1
        return float(decibels(np.linalg.norm(scale * first - second) / np.linalg.norm(second)))

    overlaps = np.zeros(groups.max() + 1, dtype=complex)
    np.add.at(overlaps, groups, ours.conj() * reference)
    aligned, coherent = ours * np.exp(1j * np.angle(overlaps))[groups], overlaps.size == 1
    return {
        "complex_deviation": deviation(ours, reference) if coherent else np.nan,
        "group_deviation": deviation(aligned, reference),
        "magnitude_deviation": deviation(np.abs(ours), np.abs(reference)),
        "cosine_similarity": cosine_similarity(ours, reference) if coherent else np.nan,
        "scale": complex(best_scale(ours if coherent else aligned, reference) if fit_scale else 1),
        "samples": ours.size,
    }
