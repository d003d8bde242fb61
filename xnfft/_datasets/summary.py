"""Validation of any kind of dataset, and a summary of what was recognised."""

import re
from functools import partial

import numpy as np
import xarray as xr

from xnfft._datasets.batch import Batch, Member
from xnfft._datasets.campaign import DIMS, Campaign, read_campaign
from xnfft._datasets.pattern import read_pattern
from xnfft._datasets.plain import described, plain_variables, restore_dim
from xnfft._datasets.scan_grid import scan_sizes
from xnfft._datasets.schema import kind_of, schema_name
from xnfft._datasets.solution import read_solution
from xnfft._forward.geometry.surfaces import Box
from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import convert, format_frequency

_MOST_LINES = 12


def validate(ds: xr.Dataset) -> None:
    readers = {"solution": read_solution, "pattern": read_pattern}
    read = readers.get(str(kind_of(ds)), partial(read_campaign, need_data=False))

    def check(member: Member) -> None:
        read(member.of(ds))

    Batch(ds).map(check)


def summarize(ds: xr.Dataset) -> str:
    """A few lines on a dataset. Raises InputError if it is faulty."""
    kind = kind_of(ds)
    if kind is None:
        raise InputError(
            "This is not a campaign, a solution or a pattern: it has no magnitude, coefficients or e_theta."
        )
    describe, batch = {"campaign": _campaign, "solution": _solution, "pattern": _pattern}[kind], Batch(ds)
    rows = _common(batch, batch.map(lambda member: describe(member.of(ds)))) + _verdicts(ds, batch)
    title = [("title", str(ds.attrs["title"]))] if "title" in ds.attrs else []
    return "\n".join([f"xnfft {schema_name(kind)}", *(f"  {label:<14} {text}" for label, text in title + rows)])


def _common(batch: Batch, each: list[list[tuple[str, str]]]) -> list[tuple[str, str]]:
    """The first member's rows, marked as such where another's differ."""
    sizes = " × ".join(f"{size} {dim}" for dim, size in batch.sizes.items())
    rows = [("batch", f"{sizes}, each on its own")] if sizes else []
    for label, text in each[0]:
        rows.append((label, text if all((label, text) in own for own in each) else f"{text} for {batch.members[0]}"))
    return rows


def _band(frequencies: Array) -> tuple[str, str]:
    low, high = format_frequency(frequencies.min()), format_frequency(frequencies.max())
    return "frequency", low if frequencies.size == 1 else f"{frequencies.size} from {low} to {high}"


def _coherence(campaign: Campaign, stated: xr.Dataset) -> str:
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
    dims = stated.attrs.get("coherent_dims", "")
    origin = f"along {dims}" if dims and "coherence_group" not in stated else "by coherence_group"
    across = ", across frequencies" if sum(each) > sizes.size and "frequency" not in origin else ""
    return f"partial, {origin}{across}: {sizes.size} groups of {span} samples"


def _box(box: Box) -> str:
    size, center = (
        joint.join(f"{value:.4g}" for value in vector) for joint, vector in ((" × ", box.size), (", ", box.center))
    )
    return f"{'box' if box.size.all() else 'aperture'} of {size} m at ({center}) m"


def _campaign(ds: xr.Dataset) -> list[tuple[str, str]]:
    campaign = read_campaign(ds, need_data=False)
    sizes = (scan_sizes(described(ds)) or {"position": 1}) | dict(
        zip(DIMS[2:], campaign.sampling.shape[1:], strict=True)
    )
    stated, ds, positions = ds, campaign.dataset, campaign.sampling.positions
    data = [f"{name} [{ds[name].attrs['units']}]" for name in ("magnitude", "phase", "signal") if name in ds]
    missing = 0 if campaign.samples is None else int(np.isnan(campaign.samples).sum())
    extent = zip("xyz", np.nanmin(positions, axis=0), np.nanmax(positions, axis=0), strict=True)
    return [
        _band(campaign.frequencies),
        ("samples", " × ".join(f"{size} {dim}" for dim, size in sizes.items())),
        ("data", (", ".join(data) or "none (a planned scan)") + (f"; {missing} missing" if missing else "")),
        ("coherence", _coherence(campaign, stated)),
        (
            "scan",
            ", ".join(f"{axis} {low:.4g}{f' to {high:.4g}' if high > low else ''} m" for axis, low, high in extent),
        ),
        ("antenna", "no box; retrieve() finds one from the samples" if campaign.box is None else _box(campaign.box)),
    ]


def _verdicts(ds: xr.Dataset, batch: Batch) -> list[tuple[str, str]]:
    """A row for each frequency and member; of many, those that are not reliable come first."""
    if not {"reliable", "reason"} <= ds.data_vars.keys():
        return []
    flags = plain_variables(ds[[name for name in ("reliable", "copolar_reliable", "reason") if name in ds]]).compute()
    rows, reliable = [], []
    for member in batch.members:
        own = restore_dim(member.of(flags), "frequency")
        whole = own["reliable"].values.astype(bool)
        copolar = own["copolar_reliable"].values.astype(bool) if "copolar_reliable" in own else whole
        for index, frequency in enumerate(
            convert(own["frequency"], own["frequency"].attrs["units"], "Hz", "frequency")
        ):
            word = "reliable" if whole[index] else "co-polar field reliable" if copolar[index] else "UNRELIABLE"
            whose, reason = f"{member}: " if member.places else "", str(own["reason"].values[index])
            # A reason opens with its verdict, unless an earlier release wrote it.
            said = re.sub(r"^(Not reliable|Reliable( in the co-polar field only)?)(?=[.:])", word, reason, count=1)
            rows.append((format_frequency(frequency), whose + (said if said != reason else f"{word}. {reason}")))
        reliable += (whole.astype(int) + copolar).tolist()
    shown = [rows[index] for index in np.sort(np.argsort(reliable, kind="stable")[:_MOST_LINES])]
    words = {2: "reliable", 1: "reliable in the co-polar field only", 0: "not reliable"}
    counts = [f"{reliable.count(grade)} of {len(reliable)} {words[grade]}" for grade in words if grade in reliable]
    return shown + ([("in all", ", ".join(counts))] if len(reliable) > 1 else [])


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
        for name in ("residual", "noise_level", "error_estimate", "copolar_error_estimate")
        if name in ds
    ]
    return rows


def _pattern(ds: xr.Dataset) -> list[tuple[str, str]]:
    ds = read_pattern(ds)
    rows = [_band(ds["frequency"].values), ("field", f"e_theta, e_phi [{ds['e_theta'].attrs['units']}]")]
    rows += [(n, f"{ds[n].size} from {ds[n].values.min():g}° to {ds[n].values.max():g}°") for n in ("theta", "phi")]
    if "directivity" in ds:
        rows.append(("directivity", f"up to {float(ds['directivity'].max()):.2f} dB"))
    if "valid" in ds:
        rows.append(("valid", f"{ds['valid'].values.mean():.0%} of these directions"))
    return rows
