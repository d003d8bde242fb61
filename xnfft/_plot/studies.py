"""How the solvers fared: convergence and success rates."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from xnfft._datasets.campaign import frequency_index
from xnfft._datasets.plain import plain, restore_dim
from xnfft._plot.style import MOST_LEGEND_ENTRIES, add_legend, axes_for
from xnfft._results.analysis.near_deviation import recorded_options
from xnfft._util.errors import InputError
from xnfft._util.types import Measure
from xnfft._util.units import as_array, format_frequency

_LEAST_SPAN = 0.01
_MARKERS = "osD^v<>"


def plot_convergence(ds: xr.Dataset, frequency: Measure, ax: Any) -> Any:
    ds = restore_dim(plain(ds), "frequency")
    if "history" not in ds:
        raise InputError("This dataset has no convergence history. It needs a solution from .nfft.retrieve().")
    ds = ds.sortby("iteration") if "iteration" in ds.indexes else ds
    frequencies = as_array(ds["frequency"], "Hz", "frequency")
    indices = range(frequencies.size) if frequency is None else [frequency_index(frequencies, frequency)]
    curves = []
    further = [dim for dim in ds["history"].dims if dim not in ("frequency", "iteration")]
    for places in np.ndindex(*(ds.sizes[dim] for dim in further)):
        history = ds["history"].isel(dict(zip(further, places, strict=True)))
        names = [
            f"{'' if dim == 'method' else f'{dim} '}{ds[dim].values[at]}"
            for dim, at in zip(further, places, strict=True)
        ]
        for index in indices:
            costs = history.isel(frequency=index).values
            label = names + ([format_frequency(frequencies[index])] if len(indices) > 1 or not further else [])
            curves += [(", ".join(label), costs[np.isfinite(costs)])] if np.isfinite(costs).any() else []
    if not curves:
        raise InputError("This solution was found directly, with no iterations, so it has no convergence to draw.")
    ax = axes_for(ax)
    for name, costs in curves:
        ax.plot(costs, marker="." if costs.size < 50 else None, label=name)
    every = np.concatenate([costs for _, costs in curves])
    # Some formulations maximise, and have a negative cost.
    if every.max() > 10 * every.min() >= 0:
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
        # Steps that change only the last digits are to look flat.
        least = max(_LEAST_SPAN * np.abs(every).max(), 1e-300)
        if np.ptp(every) < least:
            ax.set_ylim(every.mean() - least, every.mean() + least)
    # A published method has a cost of its own, and so have solutions that do not say which solver ran.
    default = "solver" in ds and "method" not in further and recorded_options(ds).get("refine", True)
    ax.set(xlabel="step", ylabel="misfit (share of the samples' energy)" if default else "cost (dimensionless)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(True, alpha=0.5)
    if len(curves) <= MOST_LEGEND_ENTRIES:
        add_legend(ax)
    return ax


def plot_success_rates(ds: xr.Dataset, ax: Any) -> Any:
    ds = restore_dim(restore_dim(plain(ds), "method"), "ratio")
    if "success" not in ds and "success_rate" not in ds:
        raise InputError("This dataset has no success rates. It needs the result of xnfft.success_rates().")
    ds, ax = ds.sortby("ratio"), axes_for(ax)
    # After a selection of trials, the stored rate would be that of all of them.
    rates = ds["success"].mean("trial") if "success" in ds and "trial" in ds.dims else ds["success_rate"]
    for index, method in enumerate(ds["method"].values):
        marker = _MARKERS[index % len(_MARKERS)]
        ax.plot(ds["ratio"].values, 100 * rates.isel(method=index).values, marker=marker, ms=4, label=str(method))
    ax.set(xlabel="samples per unknown, m/n", ylabel="success rate (%)", ylim=(-3, 103))
    ax.grid(True, alpha=0.5)
    add_legend(ax)
    return ax
