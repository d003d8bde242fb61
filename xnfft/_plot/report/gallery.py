"""The pictures of a report, drawn without pyplot, so that they need no screen and open no window."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xnfft._plot.calibration import calibration_panels, plot_calibration
from xnfft._plot.cuts import CutOptions, plot_cut
from xnfft._plot.figures import TITLES, plot_figures
from xnfft._plot.maps import plot_pattern3d, plot_uv
from xnfft._plot.report.markup import division, heading, paragraph, section, text
from xnfft._plot.report.subject import Subject
from xnfft._plot.samples import plot_currents, plot_fit, plot_near_field, plot_scan
from xnfft._plot.studies import plot_convergence
from xnfft._results.analysis.significance import meaningless
from xnfft._util.errors import InputError

_SIZE, _WIDE, _ROW = (5.6, 4.2), (11.4, 3.6), (10.0, 2.4)
_BAND_FIGURES = ("peak_gain", "directivity", "beamwidth", "sidelobe_level")
# Below this axial ratio in dB, an antenna is meant to be circularly polarized.
_CIRCULAR = 10.0


def _picture(caption: str, draw: Callable[[Any], Any], size: tuple[float, float] = _SIZE) -> str:
    """A plot that cannot be drawn leaves the reason and no picture."""
    figure, picture = Figure(figsize=size, layout="constrained"), io.BytesIO()
    try:
        draw(figure)
    except InputError as error:
        return f"<figure><figcaption>{text(f'{caption}: not drawn. {error}')}</figcaption></figure>\n"
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    image = f'<img alt="{text(caption)}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
    kind = "" if size == _SIZE else "wide"
    return f'<figure class="{kind}">{image}<figcaption>{text(caption)}</figcaption></figure>\n'


def band_pictures(subject: Subject) -> str:
    budget = subject.budget
    budget = budget.assign({n: budget[n].where(~meaningless(budget, n)) for n in _BAND_FIGURES if n in budget})
    names = [name for name in _BAND_FIGURES if name in budget and budget[name].notnull().any()]
    names += [name for name in [f"{subject.ours.verdict_prefix}error_estimate"] if name in budget]
    captions = (f"{TITLES[name][0]} over frequency" for name in names)
    draws = (partial(plot_figures, budget, name, None, None) for name in names)
    return division("plots", *map(_picture, captions, draws))


def calibration_picture(subject: Subject, index: int) -> str:
    ds = subject.ours.one(index).dataset
    width, height = _ROW
    size = width, height * len(calibration_panels(ds))
    return division("plots", _picture("What was fitted, and what is left", partial(plot_calibration, ds, None), size))


def mask_pictures(subject: Subject, checks: list[xr.Dataset]) -> str:
    """Each mask at the frequency of its least margin."""
    pictures = []
    for mask, check in zip(subject.masks, checks, strict=True):
        index = int(np.argmin(np.nan_to_num(check["margin"].values, nan=np.inf).min(axis=1)))
        how = CutOptions(**{name: value for name, value in mask.items() if name not in ("phi", "theta")})
        draw = partial(plot_cut, subject.ours.one(index), (mask.get("phi"), mask.get("theta")), None, how)
        pictures.append(_picture("The cuts against their mask", draw))
    return division("plots", *pictures)


def pattern(subject: Subject) -> str:
    return section("Pattern", division("plots", *cut_pictures(subject, subject.middle, subject.reference)))


def plots(subject: Subject) -> str:
    shown, parts = sorted({0, subject.count - 1} - {subject.middle} | {subject.worst}), []
    if subject.count > len({*shown, subject.middle}):
        parts.append(paragraph("Shown are the ends of the band, and the largest error estimate."))
    for index in shown:
        pictures = [] if index == subject.middle else list(cut_pictures(subject, index, subject.reference))
        pictures += _details(subject, index) if index == subject.worst else ()
        parts += [heading(subject.labels[index]), division("plots", *pictures)]
    return section("Plots", *parts)


def principal_cuts(figures: xr.Dataset) -> list[tuple[str, tuple[float | None, float | None]]]:
    """Two cuts that pass through the peak: their names, and (φ, θ). A plane of exactly zero marks a beam along z."""
    theta, phi = float(figures["peak_theta"]), float(figures["plane_phi"])
    first, second = (str(name) for name in figures["plane_name"].values)
    if np.isnan(theta + phi) or (phi == 0 and second.endswith("φ = 90°")):
        return [(first or "φ = 0°", (0.0, None)), (second or "φ = 90°", (90.0, None))]
    # Away from the equator, the plane across the meridian is no cut at a fixed angle; the cone through the peak is.
    second = second if round(theta) == 90 else f"The cone θ = {round(theta)}°"
    return [(first, (float(round(phi)), None)), (second, (None, float(round(theta))))]


def cut_pictures(subject: Subject, index: int, other: xr.Dataset | None, label: str = "reference") -> Iterator[str]:
    """Through the peak: beside another pattern, or else in both polarizations."""
    one, figures = subject.ours.one(index), subject.budget.isel(frequency=index)
    how = CutOptions(reference=other, reference_label=label)
    if other is None and one.measured is None:
        how = CutOptions(component=["co", "cross"], co=figures.attrs["co_polarization"])
    for name, angles in principal_cuts(figures):
        yield _picture(name, partial(plot_cut, one, angles, None, how))


def _details(subject: Subject, index: int) -> Iterator[str]:
    one, figures = subject.ours.one(index), subject.budget.isel(frequency=index)
    ds, co = one.dataset, figures.attrs["co_polarization"]
    for name, angles in principal_cuts(figures):
        if figures["axial_ratio"] < _CIRCULAR:
            yield _picture(f"{name}: axial ratio", partial(plot_cut, one, angles, None, CutOptions("axial_ratio")))
        else:
            yield _picture(f"{name}: phase", partial(plot_cut, one, angles, None, CutOptions("phase", co=co)))
    yield _picture("The pattern over direction cosines", partial(plot_uv, one, None, None, None, "magnitude", None, 50))
    yield _picture("The pattern in space", partial(plot_pattern3d, one, None, None, None, 40))
    yield _picture("The current on the aperture", partial(plot_currents, ds, "magnetic", "magnitude", None, None, 30))
    if subject.campaign is not None:
        picks = dict.fromkeys(("polarization", "channel", "surface"))
        yield _picture("The scan and the sources", partial(plot_scan, ds, None))
        caption = "The near field. Structure in the residual is an error other than noise"
        yield _picture(caption, partial(plot_fit, ds, "magnitude", None, picks, 50), _WIDE)
        yield _picture(
            "The near field's fitted phase", partial(plot_near_field, ds, "phase", None, picks, None, None, 50)
        )
    if subject.lacks_phases and "history" in ds and np.isfinite(ds["history"].values).sum() > 1:
        yield _picture("The search for the best fit", partial(plot_convergence, ds, None))
