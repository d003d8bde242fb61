"""From the results of all frequencies to a solution dataset, and the warnings that go with it.

A piece is the part of a solution that belongs to some frequencies. It is what a worker returns and a checkpoint holds.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import DIMS, Campaign
from xnfft._datasets.findings import stored
from xnfft._datasets.solution import PADDED_DIMS, solution_dataset, stack_padded
from xnfft._instrument.accidents import accident_findings
from xnfft._instrument.table import TERMS, Account
from xnfft._retrieval.cluster import Retrieved
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.sharing import SHOWN
from xnfft._retrieval.verdict.advice import reason
from xnfft._retrieval.verdict.verdict import CAUSES
from xnfft._util.errors import UndersampledWarning, UnreliableWarning, warn
from xnfft._util.types import Array
from xnfft._util.units import format_frequency, times_metre

# These describe the campaign's data, and would be untrue of a solution.
_CAMPAIGN_ONLY = ("magnitude", "phase", "signal", "coherence_group", "coherent_dims", "time_convention", "nfft_schema")
# A lazy solution has to state these sizes before it knows them. Every solution is padded to them, so that both agree.
LEAST_SIZES = {"cone": 256, "iteration": 1000}


def piece_of(campaign: Campaign, results: Sequence[Retrieved]) -> xr.Dataset:
    def per_frequency(values: list[Any], unit: str) -> tuple[str, Any, dict[str, str]]:
        return "frequency", np.array(values), {"units": unit}

    outliers, findings = np.stack([r.outlier for r in results]), []
    for r, outlier in zip(results, outliers, strict=True):
        for places in campaign.lost.get(r.radiator.frequency, {}).values():
            outlier[places] = True
        findings.append([*r.verdict.findings, *accident_findings(campaign, r.radiator.frequency), *r.account.findings])
    variables = {
        "signal": campaign.labelled(np.stack([r.signal for r in results]), units=campaign.unit),
        "measured": campaign.labelled(np.stack([r.measured for r in results]), units=campaign.unit),
        "residual": per_frequency([r.residual for r in results], "dB"),
        "noise_level": per_frequency([r.noise_level for r in results], "dB"),
        "regularization": per_frequency([r.regularization for r in results], "dB"),
        "error_estimate": per_frequency([r.verdict.error_estimate for r in results], "dB"),
        "certified": per_frequency([r.certified for r in results], "1"),
        "reliable": per_frequency([r.verdict.reliable for r in results], "1"),
        "reason": per_frequency(list(map(reason, [r.verdict.headline for r in results], findings)), "1"),
        "findings": per_frequency(list(map(stored, findings)), "1"),
        "missing_samples": per_frequency([r.verdict.missing_samples for r in results], "1"),
        "engine": per_frequency([r.engine for r in results], "1"),
        "solver": per_frequency([r.solver for r in results], "1"),
        "prior": per_frequency([r.prior for r in results], "1"),
        "copolar_error_estimate": per_frequency([r.verdict.copolar_error_estimate for r in results], "dB"),
        "copolar_reliable": per_frequency([r.verdict.copolar_reliable for r in results], "1"),
        "error_by_cause": (("frequency", "cause"), np.array([r.verdict.by_cause for r in results]), {"units": "dB"}),
        "instrument_gain": campaign.labelled(np.stack([r.gain for r in results]), units="1"),
        "outlier": campaign.labelled(outliers, units="1"),
        "calibrated": per_frequency([" ".join(r.account.calibrated) for r in results], "1"),
        "assumed": per_frequency([" ".join(r.account.assumed) for r in results], "1"),
        **_instrument_variables(campaign, [r.account for r in results]),
        "history": (("frequency", "iteration"), stack_padded([r.history for r in results]), {"units": "1"}),
    }
    piece = solution_dataset([r.radiator for r in results], times_metre(campaign.unit), variables)
    piece = piece.assign_coords(cause=list(CAUSES))
    piece.encoding[SHOWN] = results[0].shown
    return piece


def _instrument_variables(campaign: Campaign, accounts: Sequence[Account]) -> dict[str, xr.Variable]:
    """Those of every term, with NaN where it was not fitted, so that all solutions of a campaign look alike."""
    variables, sizes = {}, campaign.dataset.sizes
    for name, (dim, unit) in (pair for term in TERMS.values() for pair in term.variables.items()):
        dims = ("frequency", dim) if dim in sizes else ("frequency",)
        values = np.full((2, len(accounts), sizes.get(dim, 1)), np.nan, dtype=np.float32)
        for index, account in enumerate(accounts):
            if name in account.variables:
                values[:, index] = np.reshape(account.variables[name], (2, -1))
        for label, own in zip((name, f"{name}_uncertainty"), values, strict=True):
            variables[label] = xr.Variable(dims, own if dim in sizes else own[:, 0], {"units": unit})
    return variables


def fixed_labels(piece: xr.Dataset) -> dict[str, xr.Variable]:
    """The coordinates that are the same in every piece."""
    return {name: piece.variables[name] for name in ("axis", "cause")}


def numbering(sizes: Mapping[str, int]) -> dict[str, Any]:
    return {dim: (dim, np.arange(size), {"units": "1"}) for dim, size in sizes.items()}


def joined(
    pieces: Sequence[xr.Dataset], clusters: Sequence[Sequence[int]], least: Mapping[str, int] = LEAST_SIZES
) -> xr.Dataset:
    """One piece with the campaign's order of frequencies, from one piece for each cluster."""
    first = pieces[0]
    padded = {dim: max(least.get(dim, 1), *(piece.sizes[dim] for piece in pieces)) for dim in PADDED_DIMS}
    sizes: dict[Hashable, int] = {dim: padded.get(str(dim), size) for dim, size in first.sizes.items()}
    sizes["frequency"] = sum(map(len, clusters))

    def whole(name: Hashable) -> xr.Variable:
        parts = [piece.variables[name] for piece in pieces]
        dims, dtype = parts[0].dims, np.result_type(*{part.dtype for part in parts})
        values = np.full([sizes[dim] for dim in dims], np.nan if dtype.kind in "fc" else 0, dtype)
        for part, cluster in zip(parts, clusters, strict=True):
            values[tuple(list(cluster) if dim == "frequency" else slice(part.sizes[dim]) for dim in dims)] = part.values
        return xr.Variable(dims, values, parts[0].attrs)

    coords = {"frequency": whole("frequency"), **fixed_labels(first), **numbering(padded)}
    return xr.Dataset({name: whole(name) for name in first.data_vars}, coords, first.attrs)


def group_labels(campaign: Campaign, indices: Array | None = None) -> xr.Variable:
    """Each group named by the flat place of its first sample, which needs no knowledge of other groups.

    ``indices`` are the places of the campaign's frequencies in a longer sweep.
    """
    _, first, inverse = np.unique(campaign.groups, return_index=True, return_inverse=True)
    if indices is not None:
        frequency, sample = np.divmod(first, campaign.groups.shape[1])
        first = indices[frequency] * campaign.groups.shape[1] + sample
    return campaign.labelled(first[inverse], units="1")


def completed(solution: xr.Dataset, campaign: Campaign, request: Request) -> xr.Dataset:
    """With the campaign's geometry, the user's own variables and attributes, and a record of the call."""
    ds = campaign.dataset.drop_vars([*_CAMPAIGN_ONLY, "frequency", "axis", "aut_size", "aut_center"], errors="ignore")
    taken = {*solution.variables, *solution.dims} - {*DIMS, "axis"}
    ds = ds.rename({name: f"campaign_{name}" for name in taken & {*ds.variables, *ds.dims}}).copy(deep=True)
    for name in {prefix + axis for prefix in "pn" for axis in "xyz"} & set(ds.variables):
        ds.variables[name].attrs["units"] = "1"
    if campaign.box is not None:
        box = {"aut_size": campaign.box.size, "aut_center": campaign.box.center}
        ds = ds.assign_coords({name: ("axis", values, {"units": "m"}) for name, values in box.items()})
    geometry = [prefix + axis for prefix in ("", "p", "n") for axis in "xyz" if prefix + axis in ds]
    merged = solution.merge(ds.set_coords(geometry), compat="override", join="override")
    attrs = {key: value for key, value in ds.attrs.items() if key not in _CAMPAIGN_ONLY}
    merged.attrs = attrs | solution.attrs | request.provenance()
    return merged


def give_warnings(piece: xr.Dataset, give: Callable[[str, type[Warning]], None] = warn) -> None:
    """At most one warning of each class, however long the sweep."""
    frequencies, missing = piece["frequency"].values, piece["missing_samples"].values

    def where(worst: np.intp, count: int) -> str:
        more = f" and {count - 1} more of {frequencies.size} frequencies" if count > 1 else ""
        return format_frequency(frequencies[worst]) + more

    if missing.any():
        give(
            f"At {where(missing.argmax(), int(np.sum(missing > 0)))} the necessary condition m − rank(A) ≥ q − 1 "
            f"(Paulus 6.32) is violated: at least {missing.max()} more samples are needed in the existing coherence "
            "groups. Add channels, or add positions: each brings one sample less than it has channels.",
            UndersampledWarning,
        )
    if (doubtful := np.flatnonzero(~piece["reliable"].values)).size:
        worst = doubtful[piece["error_estimate"].values[doubtful].argmax()]
        give(f"At {where(worst, doubtful.size)}: {_continued(piece['reason'].values[worst])}", UnreliableWarning)


def _continued(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]
