"""The samples of a scan, and its geometry."""

from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from xnfft._datasets.campaign import DIMS, Campaign, frequency_index, read_campaign
from xnfft._datasets.plain import plain, restore_dim
from xnfft._datasets.schema import kind_of
from xnfft._datasets.solution import read_solution
from xnfft._forward.geometry.directions import fibonacci_directions
from xnfft._forward.operators.basis import Basis
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._plot.style import add_legend, add_title, axes_for, axes_row, color_scale, frame_space, length_unit
from xnfft._plot.surfaces import draw_points, surface_numbers, thinned
from xnfft._results.analysis.aperture import aperture_field_of
from xnfft._results.analysis.labels import in_axis_order
from xnfft._results.analysis.near_deviation import as_campaign, has_samples
from xnfft._results.fields.near_field import in_metres
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, decibels

_RESIDUAL_RANGE = 30


def plot_near_field(
    ds: xr.Dataset,
    quantity: str,
    frequency: Measure,
    picks: dict[str, Any],
    variable: str | None,
    component: str | None,
    dynamic_range: Measure,
    ax: Any,
) -> Any:
    computed = "e" in ds and "axis" in ds["e"].dims
    picks = {name: _place_of(ds, name, pick) for name, pick in picks.items()}
    if computed and (variable or component or "signal" not in ds):
        ds = ds.isel({dim: _index(picks, dim, ds.sizes[dim]) or 0 for dim in DIMS[2:] if dim in ds.dims})
        return _plot_vectors(ds, variable or "e", quantity, frequency, component, dynamic_range, ax)
    if component or variable not in (None, "signal", "measured"):
        raise InputError(
            "component= and variable='e' or 'h' are for results of .nfft.near_field(); here use polarization=, "
            "and variable='measured' for a solution's measured samples."
        )
    return _plot_samples(ds, quantity, frequency, picks, dynamic_range, ax, measured=variable == "measured")


def plot_fit(
    ds: xr.Dataset, quantity: str, frequency: Measure, picks: dict[str, Any], dynamic_range: Measure, ax: Any
) -> Any:
    check_choice(quantity, ("magnitude", "phase"), "quantity")
    if kind_of(ds) != "solution":
        raise InputError("Only a solution has a fit to compare with. Call .nfft.retrieve() first.")
    picks = {name: _place_of(ds, name, pick) for name, pick in picks.items()}
    axes = axes_row(ax, [["measured", "fitted", "residual"]], (13, 3.8))
    for own, shown, measured in zip(axes, (quantity, quantity, "residual"), (True, False, False), strict=True):
        _plot_samples(ds, shown, frequency, picks, dynamic_range, own, measured=measured)
    for own, name in zip(axes, ("measured", "fitted", "residual"), strict=True):
        own.set_title(f"{name}\n{own.get_title()}", size="medium", parse_math=False)
    return axes


def plot_currents(
    ds: xr.Dataset, kind: str, quantity: str, frequency: Measure, component: str | None, dynamic_range: Measure, ax: Any
) -> Any:
    check_choice(kind, ("magnetic", "electric"), "kind of current")
    if f"{kind}_current" not in ds:
        solution = read_solution(ds)
        one = solution.dataset.isel(frequency=[frequency_index(solution.frequencies, frequency)])
        ds = aperture_field_of(one, {}, None, valid_only=False)
    return _plot_vectors(ds, f"{kind}_current", quantity, frequency, component, dynamic_range, ax)


def _plot_samples(
    ds: xr.Dataset,
    quantity: str,
    frequency: Measure,
    picks: dict[str, Any],
    dynamic_range: Measure,
    ax: Any,
    *,
    measured: bool,
) -> Any:
    check_choice(quantity, ("magnitude", "phase", "residual"), "quantity")
    solved = kind_of(ds) == "solution"
    ds = read_solution(ds).dataset if solved else ds
    if solved and not has_samples(ds):
        raise InputError("This solution holds no samples. Plot solution.nfft.near_field(x=..., y=..., z=...) instead.")
    if quantity == "residual" and not (solved and "measured" in ds):
        raise InputError("Only a solution has a residual. Call .nfft.retrieve() first.")
    if measured and solved and "measured" not in ds:
        raise InputError("This solution holds no measured samples. Plot its campaign instead.")
    campaign = as_campaign(ds) if solved else read_campaign(ds)
    index = frequency_index(campaign.frequencies, frequency)
    assert campaign.samples is not None
    shape, values = campaign.sampling.shape, campaign.samples[index]
    chosen = _chosen(np.abs(values).reshape(shape), picks)
    rows = np.arange(values.size).reshape(shape)[:, chosen[0], chosen[1]]
    rows = rows[np.isfinite(values[rows])]
    details = [
        f"{dim} {ds[dim].values[at] if dim in ds.coords else at}"
        for dim, at, size in zip(DIMS[2:], chosen, shape[1:], strict=True)
        if size > 1
    ]
    if not rows.size:
        raise InputError(f"There are no samples at {', '.join(details)}; choose another.")
    surfaces = surface_numbers(campaign.sampling.positions[rows])
    if picks["surface"] is not None or (surfaces.any() and getattr(ax, "name", None) != "3d"):
        surface = _index(picks, "surface", surfaces.max() + 1) or 0
        rows = rows[surfaces == surface]
        details.append(f"surface {surface}")
    name = "fitted signal" if solved else "signal"
    fitted = values
    if solved and (measured or quantity == "residual"):
        campaign = as_campaign(ds, "measured", coherence=quantity == "phase")
        assert campaign.samples is not None
        values, name = campaign.samples[index], "measured signal"
    if quantity == "phase" and np.unique(campaign.groups[index, rows]).size > 1:
        if solved and np.unique(campaign.groups).size == campaign.groups.size:
            raise InputError("These samples were measured without phase. Plot the fitted signal, which has one.")
        name = "measured groups, aligned" if solved else "signal, relative within its group"
        values = values if solved else _relative_phases(campaign, index, rows)
    drawn, colors, label = color_scale(values[rows], quantity.replace("residual", "magnitude"), dynamic_range, name)
    if solved and quantity == "magnitude":
        # Measured and fitted share one scale, so that their colours can be compared.
        drawn = decibels(values[rows] / np.abs(fitted[rows]).max())
    if quantity == "residual":
        drawn = decibels((fitted - values)[rows] / np.nanmax(np.abs(values)))
        top = 5 * np.ceil(np.nanmax(drawn) / 5)
        colors, label = {"cmap": "magma", "vmin": top - _RESIDUAL_RANGE, "vmax": top}, "residual (dB re peak sample)"
    ax = draw_points(ax, campaign.sampling.positions[rows], drawn, colors, label, campaign.sampling.polarizations[rows])
    add_title(ax, campaign.frequencies[index], *details)
    return ax


def _place_of(ds: xr.Dataset, dim: str, pick: Any) -> Any:
    """The index of a label, such as channel="left". A number is an index already."""
    if not isinstance(pick, str) or dim not in ds.coords:
        return pick
    labels = [str(label) for label in ds[dim].values.reshape(-1)]
    check_choice(pick, labels, dim)
    return labels.index(pick)


def _index(picks: dict[str, Any], name: str, size: int) -> int | None:
    pick = picks[name]
    if pick is not None and not (isinstance(pick, int | np.integer) and -size <= pick < size):
        raise InputError(f"{name} must be an index from 0 to {size - 1}; got {pick!r}.")
    return None if pick is None else int(pick) % size


def _chosen(magnitudes: Array, picks: dict[str, Any]) -> tuple[int, int]:
    """The polarization and the channel: those asked for, or else the strongest polarization and its first channel."""
    energy = np.nansum(magnitudes**2, axis=0)
    polarization, channel = (_index(picks, dim, size) for dim, size in zip(DIMS[2:], energy.shape, strict=True))
    polarization = int(np.argmax(energy.sum(axis=1))) if polarization is None else polarization
    return polarization, int(np.argmax(energy[polarization] > 0)) if channel is None else channel


def _relative_phases(campaign: Campaign, index: int, rows: Array) -> Array:
    """Without full coherence, a phase means something only relative to another sample of its group."""
    assert campaign.samples is not None
    samples, groups = campaign.samples, campaign.groups
    # Samples that are not drawn come first, so that they serve as the reference where there is one.
    drawn = np.zeros(samples.shape, dtype=bool)
    drawn[index, rows] = True
    order = np.argsort(drawn, axis=None, kind="stable")
    order = order[np.isfinite(samples.flat[order])]
    labels, first, counts = np.unique(groups.flat[order], return_index=True, return_counts=True)
    own = np.searchsorted(labels, groups[index, rows])
    if counts[own].max() == 1:
        raise InputError("These samples have no phase. Plot the solution, which has the retrieved one.")
    values = np.full(samples.shape[1], np.nan, dtype=complex)
    values[rows] = np.where(counts[own] > 1, samples[index, rows] * samples.flat[order[first[own]]].conj(), np.nan)
    return values


def _plot_vectors(
    ds: xr.Dataset, name: str, quantity: str, frequency: Measure, component: str | None, dynamic_range: Measure, ax: Any
) -> Any:
    """A vector variable of a near field, an aperture field or a set of currents."""
    ds = restore_dim(plain(ds), "frequency")
    check_choice(name, [str(n) for n in ds.data_vars if "axis" in ds[n].dims and ds[n].dtype.kind == "c"], "variable")
    frequencies = as_array(ds["frequency"], "Hz", "frequency")
    index = frequency_index(frequencies, frequency)
    ds = ds.isel(frequency=index)
    vectors = in_axis_order(ds[name]).transpose(..., "axis")
    sizes = {dim: vectors.sizes[dim] for dim in vectors.dims[:-1]}
    points = np.stack([in_metres(ds[axis]).set_dims(sizes).values for axis in "xyz"], axis=-1).reshape(-1, 3)
    placed = np.isfinite(points).all(axis=1)
    fields = vectors.values.reshape(-1, 3)[placed]
    if component is None and quantity == "phase":
        component = "xyz"[np.argmax(np.nansum(np.abs(fields) ** 2, axis=0))]
    if component is not None:
        check_choice(component, "xyz", "component")
    values = np.linalg.norm(fields, axis=1) if component is None else fields[:, "xyz".index(component)]
    symbol = {"e": "E", "h": "H", "electric_current": "J", "magnetic_current": "M"}.get(name, name)
    ax = draw_points(ax, points[placed], *color_scale(values, quantity, dynamic_range, symbol + (component or "")))
    peak = f"peak {np.nanmax(np.abs(values)):.3g} {vectors.attrs['units']}".removesuffix(" 1")
    scale, unit = length_unit(points[placed])
    plane = [f"{axis} = {scale * points[0, i]:.4g} {unit}" for i, axis in enumerate("xyz") if not ds[axis].ndim]
    add_title(ax, frequencies[index], *plane, peak)
    return ax


def plot_scan(ds: xr.Dataset, frequency: Measure, ax: Any) -> Any:
    solution = read_solution(ds) if kind_of(ds) == "solution" else None
    if solution is None:
        campaign = read_campaign(ds, need_data=False)
    elif has_samples(solution.dataset):
        campaign = as_campaign(solution.dataset, coherence=True)
    else:
        raise InputError("This solution holds no samples, so there is no scan to draw.")
    index = 0 if frequency is None else frequency_index(campaign.frequencies, frequency)
    present = campaign.present(index)
    positions = campaign.sampling.positions[present]
    groups, counts = np.unique(campaign.groups[index, present], return_inverse=True, return_counts=True)[1:]
    ax, (scale, unit) = axes_for(ax, "3d"), length_unit(positions)
    ax.computed_zorder = False

    if counts.size == 1 or counts.max() == 1:
        colors: Any = "tab:blue"
        label = "samples, fully coherent" if counts.size == 1 else "samples, each with its own phase"
    else:
        colors = colormaps["tab20"](np.random.default_rng(0).permutation(counts.size)[groups] % 20)
        label = f"samples, coloured by group ({counts.size:,})"
    shown = thinned(len(positions))
    colors = colors if isinstance(colors, str) else colors[shown]
    ax.scatter(*scale * positions[shown].T, color=colors, s=np.clip(12_000 / shown.size, 1, 25), lw=0, label=label)
    extent = [positions]
    if campaign.box is not None:
        corners = campaign.box._corners()
        edges = [pair for pair in combinations(corners, 2) if np.count_nonzero(pair[0] != pair[1]) == 1]
        ax.add_collection(
            Line3DCollection(scale * np.array(edges), colors="tab:red", lw=1, label="antenna box", zorder=4)
        )
        extent.append(corners)
    for obstacle, name, color in ((False, "sources", "black"), (True, "obstacles", "tab:brown")) if solution else ():
        assert solution is not None
        if places := [_places(p.basis) for p in solution.radiators[index].parts if p.obstacle == obstacle]:
            extent.append(np.vstack(places))
            ax.scatter(*scale * extent[-1][thinned(len(extent[-1]))].T, color=color, s=3, lw=0, label=name, zorder=3)
    frame_space(ax, scale * np.vstack(extent), unit)
    add_legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.06), ncols=2, frameon=False, markerscale=2)
    add_title(ax, campaign.frequencies[index], f"{len(positions):,} samples")
    return ax


def _places(basis: Basis) -> Array:
    if isinstance(basis, DipoleSet):
        return basis.points
    return basis.center + basis.radius * fibonacci_directions(400)  # type: ignore[attr-defined]
