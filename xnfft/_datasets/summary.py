"""Validation of any kind of dataset, and a summary of what was recognised."""

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import DIMS, Campaign, read_campaign
from xnfft._datasets.pattern import read_pattern
from xnfft._datasets.schema import kind_of, schema_name
from xnfft._datasets.solution import read_solution
from xnfft._errors import InputError
from xnfft._geometry.surfaces import Box
from xnfft._types import Array
from xnfft._units import format_frequency

_MOST_LINES = 12


def validate(ds: xr.Dataset) -> None:
    kind = kind_of(ds)
    if kind == "solution":
        read_solution(ds)
    elif kind == "pattern":
        read_pattern(ds)
    else:
        read_campaign(ds, need_data=False)


def summarize(ds: xr.Dataset) -> str:
    """A few lines on a dataset. Raises InputError if it is faulty."""
    kind = kind_of(ds)
    if kind is None:
        raise InputError(
            "This is not a campaign, a solution or a pattern: it has no magnitude, coefficients or e_theta."
        )
    rows = {"campaign": _campaign, "solution": _solution, "pattern": _pattern}[kind](ds)
    title = [("title", str(ds.attrs["title"]))] if "title" in ds.attrs else []
    return "\n".join([f"xnfft {schema_name(kind)}", *(f"  {label:<14} {text}" for label, text in title + rows)])


def _band(frequencies: Array) -> tuple[str, str]:
    low, high = format_frequency(frequencies.min()), format_frequency(frequencies.max())
    return "frequency", low if frequencies.size == 1 else f"{frequencies.size} from {low} to {high}"


def _coherence(campaign: Campaign) -> str:
    groups = [campaign.groups[index][campaign.present(index)] for index in range(campaign.frequencies.size)]
    each, sizes = (
        [np.unique(labels).size for labels in groups],
        np.unique(np.concatenate(groups), return_counts=True)[1],
    )
    if max(each) == 1:
        return "full"
    if sizes.max() == 1:
        return "none (magnitude only)"
    span = str(sizes.max()) if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    dims = campaign.dataset.attrs.get("coherent_dims", "")
    origin = f"along {dims}" if dims and "coherence_group" not in campaign.dataset else "by coherence_group"
    across = ", across frequencies" if sum(each) > sizes.size and "frequency" not in origin else ""
    return f"partial, {origin}{across}: {sizes.size} groups of {span} samples"


def _box(box: Box) -> str:
    size, center = (
        joint.join(f"{value:.4g}" for value in vector) for joint, vector in ((" × ", box.size), (", ", box.center))
    )
    return f"{'box' if box.size.all() else 'aperture'} of {size} m at ({center}) m"


def _campaign(ds: xr.Dataset) -> list[tuple[str, str]]:
    campaign = read_campaign(ds, need_data=False)
    ds, positions = campaign.dataset, campaign.sampling.positions
    data = [f"{name} [{ds[name].attrs['units']}]" for name in ("magnitude", "phase", "signal") if name in ds]
    missing = 0 if campaign.samples is None else int(np.isnan(campaign.samples).sum())
    extent = zip("xyz", np.nanmin(positions, axis=0), np.nanmax(positions, axis=0), strict=True)
    return [
        _band(campaign.frequencies),
        ("samples", " × ".join(f"{size} {dim}" for dim, size in zip(DIMS[1:], campaign.sampling.shape, strict=True))),
        ("data", (", ".join(data) or "none (a planned scan)") + (f"; {missing} missing" if missing else "")),
        ("coherence", _coherence(campaign)),
        (
            "scan",
            ", ".join(f"{axis} {low:.4g}{f' to {high:.4g}' if high > low else ''} m" for axis, low, high in extent),
        ),
        ("antenna", "no box; pass sources=" if campaign.box is None else _box(campaign.box)),
    ]


def _verdicts(ds: xr.Dataset, frequencies: Array) -> list[tuple[str, str]]:
    if not {"reliable", "reason"} <= ds.data_vars.keys():
        return []
    reliable, reasons = ds["reliable"].values.astype(bool), ds["reason"].values
    shown = np.sort(np.argsort(reliable, kind="stable")[:_MOST_LINES])
    rows = [
        (format_frequency(frequencies[i]), f"{'reliable' if reliable[i] else 'UNRELIABLE'}. {reasons[i]}")
        for i in shown
    ]
    return rows + ([("in all", f"{reliable.sum()} of {reliable.size} reliable")] if reliable.size > 1 else [])


def _solution(ds: xr.Dataset) -> list[tuple[str, str]]:
    solution = read_solution(ds)
    ds, unknowns = solution.dataset, max(radiator.coefficients.size for radiator in solution.radiators)
    rows = [
        _band(solution.frequencies),
        ("unknowns", str(unknowns)),
        ("method", str(ds.attrs.get("method", "unknown"))),
    ]
    rows += [
        (name, f"{ds[name].values.max():.1f} dB")
        for name in ("residual", "noise_level", "error_estimate")
        if name in ds
    ]
    return rows + _verdicts(ds, solution.frequencies)


def _pattern(ds: xr.Dataset) -> list[tuple[str, str]]:
    ds = read_pattern(ds)
    rows = [_band(ds["frequency"].values), ("field", f"e_theta, e_phi [{ds['e_theta'].attrs['units']}]")]
    rows += [(n, f"{ds[n].size} from {ds[n].values.min():g}° to {ds[n].values.max():g}°") for n in ("theta", "phi")]
    if "directivity" in ds:
        rows.append(("directivity", f"up to {float(ds['directivity'].max()):.2f} dB"))
    if "valid" in ds:
        rows.append(("valid", f"{ds['valid'].values.mean():.0%} of these directions"))
    return rows + _verdicts(ds, ds["frequency"].values)
