"""The tables of figures, of their uncertainty, and of comparisons with limits and references."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from xnfft._plot.figures import TITLES, curve_labels
from xnfft._plot.report.gallery import band_pictures, mask_pictures
from xnfft._plot.report.markup import UNKNOWN, number, paragraph, plus_minus, section, table
from xnfft._plot.report.subject import Subject
from xnfft._plot.report.verdict import banner
from xnfft._plot.style import length_unit
from xnfft._plot.traces import SYMBOLS
from xnfft._results.analysis.budget import FROM_DATA, NO_EFFECT, NOT_EVALUATED
from xnfft._results.analysis.cuts import SIGMAS
from xnfft._results.analysis.far_deviation import Comparison, far_deviation
from xnfft._results.analysis.far_fields import read_far_fields
from xnfft._results.analysis.masks import FAIL, PASS, UNDECIDED
from xnfft._results.analysis.polarization import default_component
from xnfft._results.analysis.significance import BOUNDS, WEAK, meaningless
from xnfft._util.types import Array

_DIGITS = {
    "peak_gain": 2,
    "directivity": 2,
    "peak_theta": 2,
    "peak_phi": 1,
    "beamwidth": 2,
    "sidelobe_level": 1,
    "cross_polar_level": 1,
    "axial_ratio": 1,
    "front_to_back": 1,
    "phase_center": 2,
}
_BUDGETED = ("peak_gain", "directivity", "peak_theta", "beamwidth", "sidelobe_level", "cross_polar_level")
_MOST_COLUMNS = 6
# In dB: a cause of error that is as good as absent.
_NOTHING = -100
_DEVIATIONS = {"max_deviation": "Largest deviation (dB)", "mean_deviation": "Mean deviation (dB)", "enl": "ENL (dB)"}


class _Figure(NamedTuple):
    """One figure, or one plane or axis of it, over frequency."""

    name: str
    title: str
    values: Array
    sigmas: Array
    by_cause: Array

    def cell(self, index: int) -> str:
        value, bar, digits = self.values[index], SIGMAS * self.sigmas[index], _DIGITS[self.name]
        if np.isnan(value):
            return UNKNOWN
        if self.name == "peak_phi" and bar > 90:
            return "any"
        if (side := BOUNDS.get(self.name)) and self.sigmas[index] > WEAK:
            return f"{side} {number(value + (bar if side == '<' else -bar), 0)}"
        return plus_minus(value, bar, digits)


def _figures(subject: Subject) -> Iterator[_Figure]:
    """Those that are known at some frequency. A value that its bar makes meaningless is NaN."""
    ds = subject.budget
    for name in _DIGITS:
        if name not in ds or ds[name].isnull().all():
            continue
        title, unit = TITLES[name]
        scale, unit = length_unit(ds[name].values) if unit == "m" else (1.0, unit)
        star = " *" if name == "directivity" and ds["open_scan"].any() else ""
        for place, label in enumerate(curve_labels(ds, ds[name], "")):
            parts = (ds[name].where(~meaningless(ds, name)), ds[f"{name}_uncertainty"], ds[f"{name}_by_cause"])
            arrays = (scale * part.isel(plane=place, axis=place, missing_dims="ignore").values for part in parts)
            figure = _Figure(name, f"{title}{f', {label}' if label else ''} ({unit}){star}", *arrays)
            if np.isfinite(figure.values).any():
                yield figure


def summary(subject: Subject) -> str:
    """Of a sweep."""
    rows = []
    for figure in _figures(subject):
        if figure.name not in ("peak_phi", "phase_center"):
            ends = (int(pick(figure.values)) for pick in (np.nanargmin, np.nanargmax))
            rows.append([figure.title, *(text for end in ends for text in (figure.cell(end), subject.labels[end]))])
    return section(
        "Summary",
        banner(subject),
        table(rows, ["Figure", "Lowest", "at", "Highest", "at"]) if rows else "",
        band_pictures(subject),
    )


def key_figures(subject: Subject) -> str:
    figures, budget = list(_figures(subject)), subject.budget
    if subject.count == 1:
        tables = [table([(figure.title, figure.cell(0)) for figure in figures], ["Figure", subject.labels[0]])]
    else:
        pages = (figures[start : start + _MOST_COLUMNS] for start in range(0, len(figures), _MOST_COLUMNS))
        tables = [subject.by_frequency({f.title: map(f.cell, range(subject.count)) for f in page}) for page in pages]
    notes = [f"The co-polarization is {budget.attrs['co_polarization']}."]
    if any(np.isfinite(figure.sigmas).any() for figure in figures):
        notes[0] += f" ± is {SIGMAS} standard deviations, about 95%, of the causes that the budget has evaluated."
    if (reliable := subject.ours.reliable) is not None and not reliable.all():
        notes.insert(0, "Where the result is not reliable, neither are these figures, nor their ± values.")
    if any(figure.title.endswith("*") for figure in figures):
        notes.append("* Against the power that crosses the scan.")
    if any(figure.cell(index)[0] in "<>" for figure in figures for index in range(subject.count)):
        notes.append("< and > mark a bound: the weak field that sets the figure may be error alone.")
    lacking = [TITLES[name][0].lower() for name in _DIGITS if name in budget and budget[name].isnull().any()]
    if lacking:
        notes.append(f"The scan does not give these throughout, or the pattern has none: {', '.join(lacking)}.")
    if vague := [TITLES[name][0].lower() for name in _DIGITS if name in budget and meaningless(budget, name).any()]:
        notes.append(f"Left out where the error bar is too wide to mean anything: {', '.join(vague)}.")
    if "peak_gain" not in budget:
        notes.append("The gain is not known: that needs the input power, or a standard antenna.")
    return section("Key figures", *tables if figures else (), *map(paragraph, notes))


def uncertainty_budget(subject: Subject) -> str:
    budget = subject.budget
    figures = [figure for figure in _figures(subject) if figure.name in _BUDGETED]

    def largest(values: Array) -> str:
        value = np.fmax.reduce(values)
        return UNKNOWN if np.isnan(value) else "0" if value < 5e-4 else number(value, 3 if value < 1 else 1)

    rows, left_out = [], []
    for place in range(budget.sizes["cause"]):
        cause = budget.isel(cause=place)
        statuses = set(cause["status"].values)
        if statuses == {NO_EFFECT}:
            continue
        if statuses <= {NOT_EVALUATED, NO_EFFECT}:
            term = cause["nist_term"].item()
            left_out.append(cause["description"].item().lower() + (f" ({term})" if term else ""))
            continue
        if statuses == {FROM_DATA} and (cause["error_by_cause"] < _NOTHING).all():
            continue
        status = NOT_EVALUATED if NOT_EVALUATED in statuses else min(statuses - {NO_EFFECT})
        size = cause["tolerance"].item()
        error = np.fmax.reduce(cause["error_by_cause"].values)
        cells = [number(error if error > _NOTHING else np.nan, 0), *(largest(f.by_cause[:, place]) for f in figures)]
        status = size if size and status != NOT_EVALUATED else status
        rows.append([cause["description"].item(), cause["nist_term"].item(), status, *cells])
    rows.append(["Together", "", "", "", *(largest(figure.sigmas) for figure in figures)])
    titles = [figure.title.replace("dBi", "dB").removesuffix(" *") for figure in figures]
    notes = "Each entry is one standard deviation" + (", the largest in the band." if subject.count > 1 else ".")
    notes += " They add as squares."
    lacking = f"Not evaluated, and so missing from the sum, with their NIST terms: {'; '.join(left_out)}."
    headings = ["Cause", "NIST term", "Tolerance or source", "Pattern error (dB)", *titles]
    return section(
        "Uncertainty budget",
        table(rows, headings, "numbers budget"),
        paragraph(notes),
        paragraph(lacking, "assumes") if left_out else "",
    )


def limits(subject: Subject, checks: list[xr.Dataset]) -> str:
    rows = []
    for mask, check in enumerate(checks, 1):
        fixed = "phi" if "phi" in check.dims else "theta"
        for index, place in np.ndindex(check["outcome"].shape):
            own = check.isel({"frequency": index, fixed: place})
            cut = f"{f'mask {mask}, ' if len(checks) > 1 else ''}{SYMBOLS[fixed]} = {float(own[fixed]):g}°"
            margin = number(float(own["margin"]), 1), number(float(own["angle"]), 1)
            rows.append([subject.labels[index], cut, own["outcome"].item(), *margin, own["why"].item()])
    outcomes = [row[2] for row in rows]
    outcome = next(own for own in (FAIL, UNDECIDED, PASS) if own in outcomes)
    kind = {PASS: "good", FAIL: "bad", UNDECIDED: "unknown"}[outcome]
    return section(
        "Limits",
        paragraph(f"{outcome.capitalize()}: {outcomes.count(outcome)} of {len(outcomes)} cuts", f"verdict {kind}"),
        table(rows, ["Frequency", "Cut", "Outcome", "Least margin (dB)", "at (°)", ""]),
        mask_pictures(subject, checks),
    )


def comparison(subject: Subject) -> str:
    assert subject.reference is not None
    component = default_component(subject.ours.skies)
    # The reference has both polarizations, and is to be compared in the one that was measured.
    co = None if component == "total" else subject.budget.attrs["co_polarization"]
    deviation = far_deviation(subject.ours, read_far_fields(subject.reference), Comparison(component=component, co=co))
    columns = {title: [number(value, 1) for value in deviation[name].values] for name, title in _DEVIATIONS.items()}
    note = f"Of the {'total' if co is None else 'co-polar'} field in the valid region, after one factor was fitted."
    return section("Against the reference", subject.by_frequency(columns), paragraph(note))
