"""The verdict, and what the result assumes."""

from collections.abc import Iterator

import numpy as np

from xnfft._datasets.findings import ASSUMED
from xnfft._forward.geometry.directions import angles_of, fibonacci_directions
from xnfft._plot.report.markup import bullets, division, heading, listed, number, paragraph, section
from xnfft._plot.report.subject import Subject
from xnfft._results.analysis.budget import NOT_EVALUATED
from xnfft._results.analysis.figures import why_no_beam
from xnfft._results.analysis.polarization import describe

_MOST_REASONS = 6
_QUALITY = {
    "copolar_error_estimate": "Co-polar error estimate (dB)",
    "error_estimate": "Error estimate (dB)",
    "residual": "Residual (dB)",
    "noise_level": "Noise level (dB)",
}


def banner(subject: Subject) -> str:
    reliable, count = subject.ours.reliable, subject.count
    if reliable is None:
        return paragraph("No verdict", "verdict unknown")
    what = "Co-polar field " if subject.ours.verdict_prefix else ""
    if not reliable.all():
        where = f" at {np.sum(~reliable)} of {count} frequencies" if count > 1 else ""
        return paragraph(f"{what}not reliable{where}".capitalize(), "verdict bad")
    if subject.beamless.any():
        where = f" at {subject.beamless.sum()} of {count} frequencies" if count > 1 else ""
        return paragraph(f"No figures{where}: the valid region does not hold the beam", "verdict unknown")
    return paragraph(
        f"{what}reliable{f' at all {count} frequencies' if count > 1 else ''}".capitalize(), "verdict good"
    )


def verdict(subject: Subject) -> str:
    ds = subject.ds
    assumed = heading("What this result assumes"), bullets(_assumptions(subject))
    if "reliable" not in ds:
        samples = "" if subject.campaign else " and no samples, as when it is read from a file of spherical modes"
        remark = f"This solution holds no verdict{samples}. Nothing here says how accurate its pattern is."
        return section("Verdict", banner(subject), paragraph(remark, ""))
    tolerance = subject.options.get("tolerance")
    meaning = (
        "The error estimate is the largest far-field deviation to expect in the valid region, relative to the peak."
    )
    meaning += "" if tolerance is None else f" Up to {tolerance} dB counts as reliable."
    return section(
        "Verdict",
        division("beside", division("", banner(subject), *_reasons(subject)), division("assumes", *assumed)),
        _quality(subject),
        paragraph(meaning),
    )


def _reasons(subject: Subject) -> Iterator[str]:
    ds, ours = subject.ds, subject.ours
    if ours.measured is not None:
        remark = (
            f"Only the {describe(ours.measured)} polarization was measured. Nothing is known of the cross-polar field."
        )
        if not ours.verdict_prefix:
            remark += " This solution has no verdict on the co-polar field alone; retrieve it again to get one."
        yield paragraph(remark, "reason")
    assert ours.reliable is not None
    shown = np.union1d(np.flatnonzero(~ours.reliable), subject.worst)
    for index in shown[:_MOST_REASONS] if "reason" in ds else ():
        yield paragraph(f"{subject.labels[index]}: {ds['reason'].values[index]}", "reason")
    if shown.size > _MOST_REASONS:
        yield paragraph(f"The solution's variable reason has those of {shown.size - _MOST_REASONS} more frequencies.")
    for index in np.flatnonzero(subject.beamless)[:_MOST_REASONS]:
        yield paragraph(f"{subject.labels[index]}: {why_no_beam(ours.skies[index])}", "reason")


def _quality(subject: Subject) -> str:
    ds, ours = subject.ds, subject.ours
    assert ours.reliable is not None
    title = "Co-polar verdict" if ours.verdict_prefix else "Verdict"
    columns = {title: ["reliable" if good else "NOT RELIABLE" for good in ours.reliable]}
    left_out = "error_estimate" if ours.verdict_prefix else "copolar_error_estimate"
    for name, title in _QUALITY.items():
        if name in ds and name != left_out and ds[name].notnull().any():
            columns[title] = [number(value, 1) for value in ds[name].values]
    if "certified" in ds and subject.lacks_phases:
        columns["Best fit proven"] = ["yes" if proven > 0 else "no" for proven in ds["certified"].values]
    everywhere = np.degrees(angles_of(fibonacci_directions(4000)))
    columns["Valid share of the sphere (%)"] = [number(100 * sky.valid(*everywhere).mean(), 1) for sky in ours.skies]
    return subject.by_frequency(columns)


def _assumptions(subject: Subject) -> Iterator[str]:
    ds, options, budget = subject.ds, subject.options, subject.budget
    inside = "the scan" if subject.classical else "the box" if options.get("sources") is None else "the chosen sources"
    modelled = [
        words for name, words in (("obstacles", "the obstacles"), ("ground", "the ground")) if options.get(name)
    ]
    exception = f" but {listed(modelled)}" if modelled else ""
    yield f"All that radiates lies within {inside}, and nothing reflects{exception}."
    if options.get("probe") is None:
        yield "The probe is ideal: its own pattern was not corrected for."
    else:
        yield "The probe behaves as its model does."
    if assumed := subject.findings(ASSUMED):
        yield from assumed
    elif "calibrated" not in ds or options.get("calibrate") is False:
        yield "The instrument is perfect: no gain, drift or position was fitted."
    if "certified" in ds and subject.lacks_phases and not (ds["certified"].values > 0).all():
        yield "The search for the missing phases found the best fit; that is not proven."
    if subject.ours.measured is not None:
        yield "The cross-polar field carries little power, for the directivity."
    if budget["open_scan"].any():
        share = f"{float(budget['power_outside'].max()):.0%}"
        yield f"For the directivity, all power crosses the scan. By the level along its rim, up to {share} may not."
    if missing := int((budget["status"] == NOT_EVALUATED).any("frequency").sum()):
        yield f"The {missing} causes that the budget has not evaluated are negligible. The ± values leave them out."
