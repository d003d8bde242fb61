"""From the results of all frequencies to a solution dataset, and the warnings that go with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import DIMS, Campaign
from xnfft._datasets.solution import solution_dataset, stack_padded
from xnfft._errors import UndersampledWarning, UnreliableWarning, warn
from xnfft._units import format_frequency, times_metre
from xnfft._workflow.cluster import Retrieved
from xnfft._workflow.request import Request

# These describe the campaign's data, and would be untrue of a solution.
_CAMPAIGN_ONLY = ("magnitude", "phase", "signal", "coherence_group", "coherent_dims", "time_convention", "nfft_schema")


def assemble(campaign: Campaign, results: Sequence[Retrieved], request: Request) -> xr.Dataset:
    """A solution that also keeps the campaign's geometry, and the user's own variables and attributes."""

    def per_frequency(values: list[Any], unit: str) -> tuple[str, Any, dict[str, str]]:
        return "frequency", np.array(values), {"units": unit}

    groups = np.unique(campaign.groups, return_inverse=True)[1].reshape(campaign.groups.shape)
    variables = {
        "signal": campaign.labelled(np.stack([r.signal for r in results]), units=campaign.unit),
        "measured": campaign.labelled(np.stack([r.measured for r in results]), units=campaign.unit),
        "coherence_group": campaign.labelled(groups, units="1"),
        "residual": per_frequency([r.residual for r in results], "dB"),
        "noise_level": per_frequency([r.noise_level for r in results], "dB"),
        "regularization": per_frequency([r.regularization for r in results], "dB"),
        "error_estimate": per_frequency([r.verdict.error_estimate for r in results], "dB"),
        "certified": per_frequency([r.certified for r in results], "1"),
        "reliable": per_frequency([r.verdict.reliable for r in results], "1"),
        "reason": per_frequency([r.verdict.reason for r in results], "1"),
        "engine": per_frequency([r.engine for r in results], "1"),
        "history": (("frequency", "iteration"), stack_padded([r.history for r in results]), {"units": "1"}),
    }
    solution = solution_dataset([r.radiator for r in results], times_metre(campaign.unit), variables)
    return _with_campaign(solution, campaign).assign_attrs(request.provenance())


def _with_campaign(solution: xr.Dataset, campaign: Campaign) -> xr.Dataset:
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
    merged.attrs = attrs | solution.attrs
    return merged


def give_warnings(results: Sequence[Retrieved]) -> None:
    """At most one warning of each class, however long the sweep."""

    def where(affected: list[Retrieved]) -> str:
        more = f" and {len(affected) - 1} more of {len(results)} frequencies" if len(affected) > 1 else ""
        return format_frequency(affected[0].radiator.frequency) + more

    if short := sorted((r for r in results if r.verdict.missing_samples), key=lambda r: -r.verdict.missing_samples):
        warn(
            f"At {where(short)} the necessary condition m − rank(A) ≥ q − 1 (Paulus 6.32) is violated: at least "
            f"{short[0].verdict.missing_samples} more samples are needed in the existing coherence groups. "
            "Add channels, or add positions: each brings one sample less than it has channels.",
            UndersampledWarning,
        )
    if doubtful := sorted((r for r in results if not r.verdict.reliable), key=lambda r: -r.verdict.error_estimate):
        warn(f"The result at {where(doubtful)} is not reliable. {doubtful[0].verdict.reason}", UnreliableWarning)
