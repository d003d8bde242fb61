"""What the calibration found: gains, drift and outliers."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import FigureBase

from xnfft._datasets.campaign import DIMS, frequency_index
from xnfft._datasets.solution import read_solution
from xnfft._plot.style import add_legend, axes_row, short_frequency
from xnfft._plot.surfaces import thinned
from xnfft._results.analysis.cuts import SIGMAS
from xnfft._results.analysis.near_deviation import as_campaign, has_samples
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import decibels

_PARTS = {"level": "level (dB)", "phase": "phase (°)"}
_GAINS = {"channel": "channel", "polarization": "port", "surface": "surface"}
_PANELS = ("gain level", "drift level", "gain phase", "drift phase", "residual")
_RESIDUAL_RANGE = 70


def plot_calibration(ds: xr.Dataset, frequency: Measure, ax: Any) -> Any:
    solution = read_solution(ds)
    if "instrument_gain" not in solution.dataset or not has_samples(solution.dataset):
        raise InputError("This solution holds no calibration. Retrieve it again from its campaign.")
    index = frequency_index(solution.frequencies, frequency)
    ds = solution.dataset.isel(frequency=[index])
    campaign = as_campaign(ds)
    ds, times = ds.isel(frequency=0), campaign.times
    time_label = "time (s)" if campaign.timed else "position, in the order of the scan"

    axes = _axes(ax, calibration_panels(ds))
    for row, (part, label) in enumerate(_PARTS.items()):
        if axes[2 * row].get_visible():
            _draw_gains(axes[2 * row], ds, part)
            axes[2 * row].set_ylabel(f"gain: {label}")
        if axes[2 * row + 1].get_visible():
            _draw_drift(axes[2 * row + 1], ds, part, times)
            axes[2 * row + 1].set(ylabel=f"drift: {label}", xlabel=time_label)
    _draw_outliers(axes[4], ds, times)
    axes[4].set(xlabel=time_label, ylabel="residual (dB re peak)")
    fitted = ", ".join(str(ds["calibrated"].item()).split()) if "calibrated" in ds else ""
    title = f"{short_frequency(solution.frequencies[index])}: {f'fitted {fitted}' if fitted else 'nothing was fitted'}"
    if ax is None or not isinstance(ax, list | tuple | np.ndarray):
        axes[0].figure.suptitle(title, parse_math=False, wrap=True)
    return axes


def calibration_panels(ds: xr.Dataset) -> list[list[str]]:
    """The rows of a mosaic of the panels that have something to show."""
    kinds, rows = {"gain": list(_GAINS), "drift": ["drift"]}, []
    for part in _PARTS:
        row = [f"{kind} {part}" for kind in kinds if any(_values(ds, f"{own}_{part}")[0].size for own in kinds[kind])]
        rows += [[row[0], row[-1]]] if row else []
    return [*rows, ["residual"] * 2]


def _axes(ax: Any, mosaic: list[list[str]]) -> Array:
    """One for each of the five panels. Those that the mosaic lacks are hidden."""
    shown = list(dict.fromkeys(name for row in mosaic for name in row))
    if isinstance(ax, FigureBase | None):
        found = dict(zip(shown, axes_row(ax, mosaic, (8, 1 + 2 * len(mosaic))), strict=True))
        figure = found["residual"].figure
        axes = np.array([found.get(name) or figure.add_axes((0, 0, 1, 1), in_layout=False) for name in _PANELS])
    else:
        axes = axes_row(ax, [list(_PANELS)], (8, 7))
    for name, own in zip(_PANELS, axes, strict=True):
        own.set_visible(name in shown)
    return axes


def _values(ds: xr.Dataset, name: str) -> tuple[Array, Array]:
    """A fitted term and its error bar; empty if it was not fitted."""
    if name not in ds or ds[name].isnull().all():
        return np.empty(0), np.empty(0)
    bars = ds.get(f"{name}_uncertainty", 0 * ds[name])
    return ds[name].values.reshape(-1), SIGMAS * np.nan_to_num(bars.values.reshape(-1))


def _draw_gains(ax: Any, ds: xr.Dataset, part: str) -> None:
    ticks: list[str] = []
    for dim, word in _GAINS.items():
        values, bars = _values(ds, f"{dim}_{part}")
        if not values.size:
            continue
        labels = ds[dim].values.reshape(-1) if dim in ds.coords else np.arange(values.size)
        if dim == "surface":
            # Each position repeats the value of its surface.
            known = np.flatnonzero(np.isfinite(values))
            first = known[np.sort(np.unique(values[known], return_index=True)[1])]
            values, bars, labels = values[first], bars[first], np.arange(first.size)
        ax.errorbar(len(ticks) + np.arange(values.size), values, bars, fmt="o", capsize=4)
        ticks += [f"{word}\n{label}" for label in labels]
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set_xticks(range(len(ticks)), ticks, size="small", parse_math=False)
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    ax.grid(True, axis="y", alpha=0.5)


def _draw_drift(ax: Any, ds: xr.Dataset, part: str, times: Array) -> None:
    values, bars = _values(ds, f"drift_{part}")
    order = np.argsort(times, kind="stable")
    times, values, bars = times[order], values[order], bars[order]
    ax.plot(times, values)
    ax.fill_between(times, values - bars, values + bars, alpha=0.25, linewidth=0, label=f"±{SIGMAS}σ")
    ax.grid(True, alpha=0.5)
    add_legend(ax)


def _draw_outliers(ax: Any, ds: xr.Dataset, times: Array) -> None:
    def by_position(values: xr.DataArray) -> Array:
        sizes = {dim: ds.sizes.get(dim, 1) for dim in DIMS[1:]}
        return values.variable.set_dims(sizes).values.reshape(-1)

    levels = by_position(decibels((ds["measured"] - ds["signal"]) / np.abs(ds["signal"]).max()))
    outliers = by_position(ds["outlier"]) > 0
    times, usual = np.repeat(times, levels.size // times.size), np.flatnonzero(~outliers)
    usual = usual[thinned(usual.size)]
    ax.plot(times[usual], levels[usual], ".", color="0.5", markersize=2, label="samples", rasterized=True)
    if outliers.any():
        ax.plot(times[outliers], levels[outliers], "x", color="tab:red", label=f"outliers ({outliers.sum()})")
    top = 5 * np.ceil(np.nanmax(levels) / 5 + 1)
    ax.set_ylim(max(top - _RESIDUAL_RANGE, ax.get_ylim()[0]), top)
    ax.grid(True, alpha=0.5)
    add_legend(ax, loc="lower right", ncols=2)
