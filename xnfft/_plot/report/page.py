"""The page: its head, and the order of its sections."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import read_frequencies
from xnfft._datasets.plain import plain, restore_dim
from xnfft._datasets.solution import read_solution
from xnfft._io.atomic import check_writable, replacing
from xnfft._plot.report import numbers
from xnfft._plot.report.classical import against_classical
from xnfft._plot.report.gallery import pattern, plots
from xnfft._plot.report.markup import division, paragraph, table, text
from xnfft._plot.report.measurement import calibration, measurement, provenance
from xnfft._plot.report.subject import Subject
from xnfft._plot.report.verdict import verdict
from xnfft._results.analysis.budget import STATED, budget_of
from xnfft._results.analysis.deviation import check_dataset
from xnfft._results.analysis.far_fields import FarFields, match_frequencies, read_far_fields
from xnfft._results.analysis.masks import check_mask
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Measure

_MASK_ARGUMENTS = ("mask", "phi", "theta", "component", "co", "level")


@dataclass(frozen=True)
class ReportOptions:
    """The arguments of ``report``."""

    reference: xr.Dataset | None
    title: str | None
    inputs: Any
    gain: xr.Dataset | None
    tolerances: Mapping[str, Any] | None
    mask: Any
    co: Measure


def write_report(ds: xr.Dataset, path: str | os.PathLike[str], how: ReportOptions, member: str = "") -> None:
    """``member`` names the solution within its batch."""
    check_writable(path)
    if how.reference is not None:
        check_dataset(how.reference, "reference")
    if not isinstance(how.tolerances, Mapping | None):
        raise InputError(f"tolerances must be a mapping, such as {{'mismatch': '0.1 dB'}}; got {how.tolerances!r}.")
    ours, masks = read_far_fields(read_solution(ds).dataset.sortby("frequency")), _masks(how.mask)
    checks = [check_mask(ours, **mask) for mask in masks]
    budget = _with_gain(budget_of(ours, how.co, how.tolerances or {}), ours, how.gain)
    subject = Subject(ours, budget, how.reference, masks)
    title = ours.dataset.attrs.get("title", "Antenna pattern report") if how.title is None else how.title
    title = text(title) + (f", {text(member)}" if member else "")
    sections = [
        table(_head(subject, how.inputs), kind="facts head"),
        pattern(subject),
        numbers.summary(subject) if subject.count > 1 else "",
        verdict(subject),
        numbers.key_figures(subject),
        numbers.limits(subject, checks) if checks else "",
        numbers.comparison(subject) if how.reference is not None else "",
        against_classical(subject),
        measurement(subject),
        calibration(subject),
        numbers.uncertainty_budget(subject),
        division("signatures", *(paragraph(word, "") for word in ("Checked by", "Date", "Signature"))),
        plots(subject),
        provenance(subject),
    ]
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{Path(__file__).with_name("report.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<h1>{title}</h1>
{"".join(sections)}
</body>
</html>
"""
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _head(subject: Subject, inputs: Any) -> list[tuple[str, str]]:
    rows = [("Date of this report", datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"))]
    if "time" in subject.ds.variables and (times := subject.ds["time"]).dtype.kind == "M" and times.notnull().any():
        ends = (str(np.datetime_as_string(end.values, "m")).replace("T", " ") for end in (times.min(), times.max()))
        rows.append(("Measured", " to ".join(dict.fromkeys(ends))))
    given = [] if inputs is None else [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    names = [str(subject.ds.attrs.get("input_files", "")), *(Path(name).name for name in given)]
    return [*rows, ("Input files", "; ".join(dict.fromkeys(filter(None, names))) or "not recorded")]


def _masks(mask: Any) -> list[Mapping[str, Any]]:
    """As arguments of ``check_mask``."""
    if mask is None:
        return []
    several = isinstance(mask, Sequence) and len(mask) > 0 and all(isinstance(own, Mapping) for own in mask)
    masks = list(mask) if several else [mask if isinstance(mask, Mapping) else {"mask": mask}]
    for own in masks:
        for name in own:
            check_choice(name, _MASK_ARGUMENTS, "argument of a mask")
    return [{"mask": None} | dict(own) for own in masks]


def _with_gain(budget: xr.Dataset, ours: FarFields, gain: xr.Dataset | None) -> xr.Dataset:
    if gain is None:
        return budget
    if not isinstance(gain, xr.Dataset) or "peak_gain" not in gain:
        raise InputError("gain must be a result of .nfft.gain(), such as solution.nfft.gain(input_power='10 dBm').")
    gain = restore_dim(plain(gain), "frequency")
    gain = gain.isel(frequency=match_frequencies(ours.frequencies, read_frequencies(gain), "gain"))
    # The gain's own uncertainty has that of the standard's measurement too, but no stated tolerance.
    stated = (budget["peak_gain_by_cause"].where(budget["status"] == STATED) ** 2).sum("cause").values
    own = np.hypot(gain.get("peak_gain_uncertainty", np.nan * gain["peak_gain"]).values, np.sqrt(stated))
    return budget.assign(
        peak_gain=("frequency", gain["peak_gain"].values, {"units": "dB"}),
        peak_gain_uncertainty=("frequency", np.fmax(own, budget["peak_gain_uncertainty"].values), {"units": "dB"}),
    )
