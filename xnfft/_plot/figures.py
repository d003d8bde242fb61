"""Figures over frequency, and the causes of their uncertainty."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.batch import over_batch
from xnfft._datasets.campaign import frequency_index
from xnfft._datasets.plain import plain, restore_dim
from xnfft._datasets.schema import kind_of
from xnfft._plot.style import (
    LEGEND_BELOW,
    MOST_LEGEND_ENTRIES,
    add_legend,
    add_outcome,
    add_title,
    axes_for,
    frequency_unit,
)
from xnfft._plot.traces import SYMBOLS
from xnfft._results.analysis.budget import NOT_EVALUATED, STATED, budget_of
from xnfft._results.analysis.cuts import SIGMAS
from xnfft._results.analysis.far_fields import read_far_fields
from xnfft._results.analysis.figures import figures_of
from xnfft._results.analysis.masks import FAIL, PASS, UNDECIDED
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_scalar

# Name: title, and the unit as it is written.
TITLES = {
    "directivity": ("Directivity", "dBi"),
    "peak_gain": ("Gain", "dBi"),
    "peak_theta": ("Peak θ", "°"),
    "peak_phi": ("Peak φ", "°"),
    "beamwidth": ("Beamwidth", "°"),
    "sidelobe_level": ("Sidelobe level", "dB"),
    "cross_polar_level": ("Cross-polar level", "dB"),
    "cross_polar_at_peak": ("Cross-polar at the peak", "dB"),
    "axial_ratio": ("Axial ratio", "dB"),
    "front_to_back": ("Front to back", "dB"),
    "phase_center": ("Phase centre", "m"),
    "error_estimate": ("Error estimate", "dB"),
    "copolar_error_estimate": ("Co-polar error estimate", "dB"),
}
_MARKERS = "osD^v"


def _title(name: str, unit: str) -> tuple[str, str]:
    return TITLES.get(name, (name.replace("_", " ").capitalize(), {"degree": "°", "1": "share"}.get(unit, unit)))


def plot_figures(ds: xr.Dataset, name: str, limits: Any, co: Measure, ax: Any) -> Any:
    ds = restore_dim(plain(ds), "frequency")
    by_frequency = name in ds and _is_figure(ds[name])
    if kind_of(ds) is not None and not by_frequency:
        ds = plain(over_batch(lambda one: figures_of(read_far_fields(one), co), ds))
    offered = [str(own) for own, values in ds.items() if values.dtype.kind == "f" and _is_figure(values)]
    check_choice(name, [own for own in offered if not own.endswith(("_uncertainty", "_by_cause"))], "figure")
    ds = ds.sortby("frequency")
    figure = ds[name].transpose("frequency", ...)
    title, unit = _title(name, figure.attrs.get("units", ""))
    values = figure.values.reshape(len(figure), -1)
    if np.isnan(values).all():
        raise InputError(f"The {title.lower()} is unknown at every frequency, so there is nothing to draw.")
    bars = SIGMAS * ds.get(f"{name}_uncertainty", np.nan * figure).transpose(*figure.dims).values.reshape(values.shape)
    frequencies = as_array(ds["frequency"], "Hz", "frequency")
    scale, frequency_name = frequency_unit(frequencies)
    reliable = _reliable(ds).broadcast_like(figure).transpose(*figure.dims).values.reshape(values.shape)
    places = np.broadcast_to(frequencies[:, None] / scale, values.shape)

    ax = axes_for(ax)
    for index, label in enumerate(curve_labels(ds, figure, title)):
        label += f", ±{SIGMAS}σ" if np.isfinite(bars).any() else ""
        look = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4, "capsize": 3, "elinewidth": 1}
        ax.errorbar(places[:, index], values[:, index], np.nan_to_num(bars[:, index]), label=label, **look)
    if not reliable.all():
        ax.plot(places[~reliable], values[~reliable], "x", color="tab:red", ms=10, zorder=5, label="not reliable")
    if limits is not None:
        _draw_limits(ax, _read_limits(limits, figure.attrs.get("units", "1")), values, bars, reliable)
    ax.set(xlabel=f"frequency ({frequency_name})", ylabel=f"{title[0].lower()}{title[1:]} ({unit})")
    ax.ticklabel_format(useOffset=False)
    ax.grid(True, alpha=0.5)
    if values.shape[1] <= MOST_LEGEND_ENTRIES:
        add_legend(ax, **LEGEND_BELOW | {"ncols": 2})
    return ax


def _is_figure(values: xr.DataArray) -> bool:
    return "frequency" in values.dims and not {"theta", "phi"} <= set(values.dims)


def _reliable(ds: xr.Dataset) -> xr.DataArray:
    copolar = ds.attrs.get("measured_polarizations") == 1 and "copolar_reliable" in ds
    return ds.get("copolar_reliable" if copolar else "reliable", xr.DataArray(1)) > 0


def curve_labels(ds: xr.Dataset, figure: xr.DataArray, title: str) -> list[str]:
    """For each entry along the dimensions after the first."""

    def labels(dim: str) -> list[str]:
        if dim == "plane" and "plane_name" in ds:
            names = [set(ds["plane_name"].sel(plane=plane).values.flat) - {""} for plane in ds["plane"].values]
            # A plane that follows a moving peak keeps its kind, but not its angle.
            names = [own if len(own) == 1 else {name.split(",")[0] for name in own} for own in names]
            return [
                str(own.pop() if len(own) == 1 else plane) for own, plane in zip(names, ds[dim].values, strict=True)
            ]
        if dim in SYMBOLS:
            return [f"{SYMBOLS[dim]} = {label:g}°" for label in ds[dim].values]
        return [str(label) if dim == "axis" else f"{dim} {label}" for label in ds[dim].values]

    combined = product(*(labels(str(dim)) for dim in figure.dims[1:]))
    return [", ".join(parts) or title[:1].lower() + title[1:] for parts in combined]


def _read_limits(limits: Any, unit: str) -> tuple[float, float]:
    if not isinstance(limits, list | tuple) or len(limits) != 2 or all(limit is None for limit in limits):
        raise InputError(f"limits must be the lowest and the highest value, either of them None; got {limits!r}.")
    low, high = (np.nan if limit is None else as_scalar(limit, unit, "limits") for limit in limits)
    if low > high:
        raise InputError(f"limits are (lowest, highest), but {low:g} is above {high:g}.")
    return low, high


def _draw_limits(ax: Any, limits: tuple[float, float], values: Array, bars: Array, reliable: Array) -> None:
    for limit, label in zip(limits, ("lower limit", "upper limit"), strict=True):
        if np.isfinite(limit):
            ax.axhline(limit, color="darkred" if label.startswith("upper") else "darkmagenta", label=label)
    margins, bars = np.fmin(values - limits[0], limits[1] - values), np.nan_to_num(bars)
    failed, passed = ((margins < -bars) & reliable).any(axis=1), ((margins >= bars) & reliable).all(axis=1)
    outcome, count = (FAIL, failed) if failed.any() else (PASS, passed) if passed.all() else (UNDECIDED, ~passed)
    add_outcome(ax, outcome, f"at {count.sum()} of {count.size} frequencies")


def plot_budget(ds: xr.Dataset, name: str, frequency: Measure, ax: Any) -> Any:
    ds = restore_dim(plain(ds), "frequency")
    if "status" in ds and (further := [str(dim) for dim in ds["status"].dims if dim not in ("frequency", "cause")]):
        raise InputError(f"This takes one {further[0]} at a time; select it, as in .isel({further[0]}=0).")
    index = frequency_index(as_array(ds["frequency"], "Hz", "frequency"), frequency)
    ds = ds.isel(frequency=[index])
    ds = (ds if "status" in ds else budget_of(read_far_fields(ds), None, {})).isel(frequency=0)
    check_choice(name, [str(n).removesuffix("_by_cause") for n in ds if f"{n}".endswith("_by_cause")], "figure")
    if name == "error":
        raise InputError("Name a figure, such as 'directivity' or 'sidelobe_level'.")
    parts = ds[f"{name}_by_cause"].transpose("cause", ...)
    title, unit = _title(name, parts.attrs["units"])
    values = parts.values.reshape(len(parts), -1)
    if np.isnan(values).all():
        raise InputError(f"The {title.lower()} or its uncertainty is unknown here, so there is nothing to draw.")
    statuses = ds["status"].values
    rows = np.flatnonzero(np.isfinite(values).any(axis=1) | (statuses == NOT_EVALUATED))
    rows = rows[np.argsort(-np.nan_to_num(values[rows], nan=-1).max(axis=1), kind="stable")]

    ax, height = axes_for(ax), 0.8 / values.shape[1]
    labels = curve_labels(ds.expand_dims("frequency"), parts, title)
    totals = ds[f"{name}_uncertainty"].values.reshape(-1)
    for column, (label, total) in enumerate(zip(labels, totals, strict=True)):
        places = np.arange(rows.size) + height * (column + 0.5) - 0.4
        color = ax.barh(places, values[rows, column], height, label=label)[0].get_facecolor()
        ax.axvline(total, color=color, linestyle="--", label=f"together: {total:.2g}")
    for place in np.flatnonzero(statuses[rows] == NOT_EVALUATED):
        ax.annotate(NOT_EVALUATED, (0, place), (3, 0), textcoords="offset points", va="center", color="0.4", size=7)
    names = [
        f"{text} ({size})" if status == STATED else text
        for text, size, status in zip(ds["description"].values, ds["tolerance"].values, statuses, strict=True)
    ]
    ax.set_yticks(range(rows.size), [names[row] for row in rows], size="x-small")
    ax.set(ylim=(rows.size - 0.5, -0.5), xlabel=f"standard deviation ({unit.replace('dBi', 'dB')})")
    add_title(ax, as_scalar(ds["frequency"], "Hz", "frequency"), title[0].lower() + title[1:])
    add_legend(ax, loc="lower right", framealpha=1)
    return ax
