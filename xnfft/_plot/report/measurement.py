"""How the antenna was measured, what was calibrated, and where the result came from."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import Campaign
from xnfft._datasets.findings import ALLOWED_FOR, CORRECTED, LEFT_OUT
from xnfft._forward.geometry.scan_surfaces import scan_surfaces
from xnfft._forward.operators.basis import outline_of
from xnfft._plot.report.gallery import calibration_picture
from xnfft._plot.report.markup import bullets, listed, number, paragraph, plus_minus, section, table
from xnfft._plot.report.subject import Subject
from xnfft._plot.style import length_unit
from xnfft._results.analysis.cuts import SIGMAS
from xnfft._results.analysis.polarization import describe
from xnfft._util.types import Array
from xnfft._version import __version__

_MOST_SURFACES = 6
# Variable: what it is, the factor to its unit here, and that unit.
_SIZES = {
    "flicker_level": ("Flicker, rms", 1.0, "dB"),
    "position_error": ("Position error, rms", 1e3, "mm"),
    "leakage_level": ("Leakage, against the peak", 1.0, "dB"),
    "clipping_level": ("Clipping, against the peak", 1.0, "dB"),
}
_RANGES = {
    "drift_level": ("Drift of the level", 1.0, "dB"),
    "drift_phase": ("Drift of the phase", 1.0, "°"),
    "surface_level": ("Levels of the surfaces", 1.0, "dB"),
    "surface_shift": ("Shifts of the surfaces", 1e3, "mm"),
}


def measurement(subject: Subject) -> str:
    labels, options, campaign = subject.labels, subject.options, subject.campaign
    rows = [("Frequency", labels[0] if subject.count == 1 else f"{subject.count} from {labels[0]} to {labels[-1]}")]
    if campaign is None:
        return section("Measurement", table([*rows, ("Scan", "not recorded")]))
    measured = subject.ours.measured
    rows += [
        ("Scan", _scan(subject, campaign)),
        ("Samples", _samples(campaign)),
        ("Polarization", "both" if measured is None else f"{describe(measured)} only"),
        ("Phase", _phase(campaign)),
        ("Antenna box", _box(campaign)),
        ("Probe correction", "none: an ideal probe" if options.get("probe") is None else str(options["probe"])),
    ]
    given = {"sources": "Sources", "gains": "Known gains", "obstacles": "Obstacles", "ground": "Ground"}
    rows += [(title, str(options[name])) for name, title in given.items() if options.get(name)]
    return section("Measurement", table(rows))


def _lengths(values: Array, joint: str, like: Array) -> str:
    scale, unit = length_unit(like)
    rounded = np.round(scale * np.atleast_1d(values), 3)
    return joint.join(f"{value:z.4g}".replace("-", "−") for value in rounded) + f" {unit}"


def _scan(subject: Subject, campaign: Campaign) -> str:
    points = campaign.sampling.positions[campaign.present(subject.worst)]
    antenna = outline_of(subject.ours.skies[0].radiation.bases).mean(axis=0)  # type: ignore[attr-defined]
    if subject.classical and campaign.box is not None:
        antenna = campaign.box.center
    surfaces, parts = scan_surfaces(points, antenna), []
    for label, kind in enumerate(surfaces.kinds):
        own, normals = points[surfaces.labels == label], surfaces.normals[surfaces.labels == label]
        distance = _lengths(np.mean(np.sum((own - antenna) * normals, axis=1)), "", points)
        extents = np.ptp(own, axis=0)
        if kind == "plane":
            sides = extents[extents > 0.01 * extents.max()]
            parts.append(f"a plane of {_lengths(sides, ' × ', points)}, {distance} from the antenna")
        elif kind == "cylinder":
            height = extents[np.argmin(np.abs(normals).max(axis=0))]
            parts.append(f"a cylinder of radius {distance} and length {_lengths(height, '', points)}")
        elif kind == "sphere":
            parts.append(f"a sphere of radius {distance}")
        else:
            parts.append(f"points within {_lengths(extents, ' × ', points)}, on average {distance} from the antenna")
    more = f"; and {len(parts) - _MOST_SURFACES} more surfaces" if len(parts) > _MOST_SURFACES else ""
    return "; ".join(parts[:_MOST_SURFACES]) + more


def _samples(campaign: Campaign) -> str:
    sizes = zip(campaign.sampling.shape, ("position", "polarization", "channel"), strict=True)
    assert campaign.samples is not None
    missing = int(np.isnan(campaign.samples).sum())
    counts = " × ".join(f"{size:,} {word}{'s' * (size > 1)}" for size, word in sizes)
    return counts + (f"; {missing:,} missing in all" if missing else "")


def _phase(campaign: Campaign) -> str:
    groups = [campaign.groups[index][campaign.present(index)] for index in range(campaign.frequencies.size)]
    counts, sizes = [np.unique(own).size for own in groups], np.unique(np.concatenate(groups), return_counts=True)[1]
    if max(counts) == 1:
        return "measured throughout"
    if sizes.max() == 1:
        return "not measured; retrieved from the magnitudes"
    span = str(sizes.max()) if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    across = ", across frequencies" if sum(counts) > sizes.size else ""
    return f"measured within {sizes.size:,} groups of {span} samples{across}; retrieved between the groups"


def _box(campaign: Campaign) -> str:
    if (box := campaign.box) is None:
        return "none"
    like = np.concatenate([box.size, box.center])
    center = _lengths(box.center, ", ", like).rsplit(" ", 1)
    return f"{_lengths(box.size, ' × ', like)}, centred at ({center[0]}) {center[1]}"


def calibration(subject: Subject) -> str:
    ds, fitted = subject.ds, subject.words("calibrated")
    if "calibrated" not in ds or subject.options.get("calibrate") is False:
        return section("Calibration", paragraph("None: the instrument was taken as perfect.", ""))
    if not fitted:
        remark = paragraph("No error of the instrument was fitted.", "")
        others = subject.findings(LEFT_OUT, ALLOWED_FOR, index=subject.worst)
        return section("Calibration", remark, *[bullets(others)] * bool(others))
    terms = [str(own).split() for own in ds["calibrated"].values]
    index = subject.worst if terms[subject.worst] else max(range(subject.count), key=lambda place: len(terms[place]))
    words = [f"{n} (at {sum(n in own for own in terms)} of {subject.count} frequencies)" for n in fitted]
    where = f" The values are those at {subject.labels[index]}." if subject.count > 1 else ""
    return section(
        "Calibration",
        paragraph(f"Fitted from the samples: {listed(fitted if subject.count == 1 else words)}.{where}", ""),
        bullets(subject.findings(CORRECTED, LEFT_OUT, ALLOWED_FOR, index=index)),
        table(_fitted(ds.isel(frequency=index))),
        calibration_picture(subject, index),
    )


def _fitted(ds: xr.Dataset) -> Iterator[tuple[str, str]]:
    def known(name: str) -> bool:
        return name in ds and bool(ds[name].notnull().any())

    def shown(own: xr.Dataset, name: str, scale: float, digits: int) -> str:
        return plus_minus(
            scale * float(own[name]), SIGMAS * scale * float(own.get(f"{name}_uncertainty", np.nan)), digits
        )

    for dim, word in (("channel", "Channel"), ("polarization", "Port")):
        parts = [(f"{dim}_level", 2, " dB"), (f"{dim}_phase", 1, "°")]
        if parts := [part for part in parts if known(part[0])]:
            for place in range(ds.sizes.get(dim, 1)):
                own = ds.isel({dim: place}, missing_dims="ignore")
                values = [shown(own, name, 1.0, digits) + unit for name, digits, unit in parts]
                yield f"{word} {own[dim].item() if dim in own.coords else place}", ", ".join(values)
    for name, (title, scale, unit) in _RANGES.items():
        if known(name):
            low, high = (number(scale * float(end), 2) for end in (ds[name].min(), ds[name].max()))
            bar = SIGMAS * scale * float(ds.get(f"{name}_uncertainty", np.nan * ds[name]).max())
            yield title, f"from {low} to {high} {unit}" + (f", each to ± {number(bar, 2)}" if bar > 0 else "")
    for name, (title, scale, unit) in _SIZES.items():
        if known(name):
            yield title, f"{shown(ds, name, scale, 2)} {unit}"
    if "outlier" in ds and (count := int(ds["outlier"].sum())):
        yield "Outliers", f"{count:,} of {int(ds['signal'].count()):,} samples"


def provenance(subject: Subject) -> str:
    ds, options = subject.ds, subject.options
    rows = [(str(key), value) for key, value in ds.attrs.items() if key != "options" or not options]
    rows += [(f"option {key}", value) for key, value in options.items() if value is not None and value != []]
    for name in ("engine", "solver", "prior"):
        if name in ds and (used := ", ".join(filter(None, np.unique(ds[name].values.astype(str))))):
            rows.append((f"{name} used", used))
    rows += [
        ("unknowns", int(ds["coefficients"].count("unknown").max())),
        ("report written by", f"xnfft {__version__}"),
    ]
    return section("Provenance", table(rows, kind="facts small"))
