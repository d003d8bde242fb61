"""Cuts through a pattern, on Cartesian or polar axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from xnfft._plot.style import (
    LEGEND_BELOW,
    MOST_LEGEND_ENTRIES,
    SHADE,
    add_legend,
    add_outcome,
    add_title,
    axes_for,
    level_range,
    verdict_note,
)
from xnfft._plot.traces import SYMBOLS, Cut, Trace, first_angle
from xnfft._results.analysis.cuts import SIGMAS, which_cut
from xnfft._results.analysis.deviation import check_dataset
from xnfft._results.analysis.far_fields import FarFields, read_far_fields
from xnfft._results.analysis.masks import Check, Mask, check_cut, overall, read_mask
from xnfft._results.analysis.polarization import choose_component, default_component, describe
from xnfft._results.analysis.sky import Sky, highest
from xnfft._util.errors import InputError, check_choice
from xnfft._util.polarization import Polarization
from xnfft._util.types import Array, Measure
from xnfft._util.units import format_frequency

_LEVELS = {"normalized": "level (dB re peak)", "directivity": "directivity (dBi)"}
_OTHERS = {"phase": "phase (° re peak)", "axial_ratio": "axial ratio (dB)"}
_SPANS = {"magnitude": 60, "phase": 360, "axial_ratio": 20}
_BAND = "xnfft-band"
# Beside the valid region, this share of its width stays in view, so that one sees where it ends.
_MARGIN = 0.06


@dataclass(frozen=True)
class CutOptions:
    """The arguments of ``plot.cut``, but for where the cuts lie."""

    quantity: str = "magnitude"
    component: str | list[str] | None = None
    co: Measure = None
    reference: xr.Dataset | None = None
    mask: Any = None
    level: str = "normalized"
    polar: bool | None = None
    dynamic_range: Measure = None
    line: dict[str, Any] = field(default_factory=dict)
    reference_label: str = "reference"


class _Curve(NamedTuple):
    label: str
    trace: Trace
    check: Check | None


def plot_cut(ours: FarFields, angles: tuple[Measure, Measure], frequency: Measure, how: CutOptions, ax: Any) -> Any:
    return plot_cuts({"": (ours, how.reference)}, angles, frequency, how, ax)


def plot_cuts(
    members: Mapping[str, tuple[FarFields, xr.Dataset | None]],
    angles: tuple[Measure, Measure],
    frequency: Measure,
    how: CutOptions,
    ax: Any,
) -> Any:
    """Of the members of a batch, each by its name and with its reference."""
    check_choice(how.level, _LEVELS, "level")
    check_choice(how.quantity, _SPANS, "quantity")
    span = level_range(_SPANS[how.quantity] if how.dynamic_range is None else how.dynamic_range)
    fixed, values = which_cut(*angles)
    mask = None if how.mask is None else read_mask(how.mask)
    start = first_angle(next(iter(members.values()))[0].skies[0], fixed, values[0])
    curves, notes = [], {}
    for member, (ours, reference) in members.items():
        skies = ours.skies if frequency is None else [ours.at(frequency)]
        components = _components(how, skies)
        notes[member] = verdict_note(ours, skies, list(components.values()))
        for sky, other in zip(skies, _references(reference, skies), strict=True):
            for value in values:
                cut = Cut(sky, other, fixed, value, start)
                for name, chosen in components.items():
                    parts = [
                        (member, member),
                        (len(skies) > 1, format_frequency(sky.frequency)),
                        (values.size > 1, f"{SYMBOLS[fixed]} = {value:g}°"),
                        (len(components) > 1 or name != "total", _named(name, chosen)),
                    ]
                    label = ", ".join(text for shown, text in parts if shown) or "pattern"
                    check = None
                    if mask is not None:
                        check = check_cut(sky, mask, (fixed, value), chosen, how.level, ours.vouches(sky, chosen))
                    curves.append(_Curve(label, _trace(cut, chosen, next(iter(components.values())), how), check))
    traces = [(curve.label, curve.trace) for curve in curves]

    polar = getattr(ax, "name", None) == "polar" if how.polar is None else how.polar
    ax = axes_for(ax, "polar" if polar else "rectilinear")
    earlier = ax.get_xlim() if ax.lines else ()
    low, high = _limits([trace for _, trace in traces], how, span)
    _draw(ax, traces, (low, high), how)
    _frame(ax, fixed, [trace for _, trace in traces], earlier)
    if mask is not None:
        high = max(high, _draw_mask(ax, mask, fixed, start, [curve.check for curve in curves if curve.check]))
    ax.set_ylim(low, high if polar or how.quantity != "magnitude" else high + 0.03 * span)
    if how.quantity == "phase":
        ax.set_yticks(np.arange(-180, 181, 90))
    extrapolated = how.level == "directivity" and any(sky.open_scan for sky in skies)
    label = _OTHERS.get(how.quantity) or _LEVELS[how.level] + (", from an open scan" if extrapolated else "")
    ax.set_ylabel(label, labelpad=38 if polar else 4)
    where = f"{SYMBOLS[fixed]} = {values[0]:g}°" if values.size == 1 else ""
    alike = len(set(notes.values())) == 1
    note = notes[member] if alike else "\n".join(f"{name}: {own}" for name, own in notes.items() if own)
    add_title(ax, skies[0].frequency if len(skies) == 1 else np.nan, where, note=note)
    if len(traces) <= MOST_LEGEND_ENTRIES:
        add_legend(ax, **LEGEND_BELOW)
    return ax


def _references(reference: xr.Dataset | None, skies: list[Sky]) -> Sequence[Sky | None]:
    if reference is None:
        return [None] * len(skies)
    check_dataset(reference, "reference")
    return read_far_fields(reference).matching(np.array([sky.frequency for sky in skies]), "reference")


def _components(how: CutOptions, skies: list[Sky]) -> dict[str, Polarization | None]:
    if how.mask is not None and how.quantity != "magnitude":
        raise InputError(f"A mask limits levels, not the {how.quantity.replace('_', ' ')}; leave out one of the two.")
    if how.quantity == "axial_ratio":
        if how.component not in (None, "total") or how.co is not None:
            raise InputError("The axial ratio belongs to the whole field; leave out component= and co=.")
        if skies[0].measured is not None:
            raise InputError("Only one polarization was measured, so the axial ratio is unknown. Measure the second.")
        return {"total": None}
    names = how.component or ("co" if how.quantity == "phase" else default_component(skies))
    names = list(names) if isinstance(names, list | tuple) else [names]
    if how.quantity == "phase" and "total" in names:
        raise InputError("The total field has no phase; choose one component, such as component='co'.")
    return {name: choose_component(name, how.co, skies) for name in names}


def _named(name: str, polarization: Polarization | None) -> str:
    return f"{name} ({describe(polarization)})" if name in ("co", "cross") and polarization is not None else name


def _trace(cut: Cut, chosen: Polarization | None, first: Polarization | None, how: CutOptions) -> Trace:
    if how.quantity == "phase":
        assert chosen is not None and first is not None
        return cut.phase(chosen, first)
    return cut.axial_ratio() if how.quantity == "axial_ratio" else cut.magnitude(chosen, how.level)


def _limits(traces: list[Trace], how: CutOptions, span: float) -> tuple[float, float]:
    if how.quantity != "magnitude":
        return (-180, 180) if how.quantity == "phase" else (0, span)
    # A lobe outside the valid region does not set the scale.
    peak = highest(np.concatenate([trace.values[trace.valid | ~trace.valid.any()] for trace in traces]))
    top = 5 * np.ceil((max(peak, 0) if how.level == "normalized" else peak) / 5 - 0.02)
    return top - span, top


def _draw(ax: Any, traces: list[tuple[str, Trace]], limits: tuple[float, float], how: CutOptions) -> None:
    polar, labelled = ax.name == "polar", set(ax.get_legend_handles_labels()[1])

    def once(label: str) -> str | None:
        fresh = label not in labelled
        labelled.add(label)
        return label if fresh else None

    def shown(values: Array, jumps_of: Array | None = None) -> Array:
        if how.quantity == "phase":
            jumps = np.abs(np.diff(values if jumps_of is None else jumps_of, prepend=np.nan)) > 180
            values = np.where(jumps, np.nan, values)
        # Past the centre of polar axes a curve would come out on the other side.
        return np.clip(values, limits[0] - (0 if polar else 100), limits[1] + 100)

    def across(trace: Trace) -> Array:
        return np.radians(trace.along) if polar else trace.along

    # The shade is where no curve is valid; each curve turns faint where it is not.
    first = traces[0][1]
    blind = np.all([np.interp(first.along, trace.along, trace.valid) < 0.5 for _, trace in traces], axis=0)
    if (blind := blind & np.isfinite(first.values)).any():
        shade = {"color": SHADE, "linewidth": 0, "zorder": 0, "label": once("outside the valid region")}
        ax.fill_between(across(first), limits[0], limits[0] + 400, where=_widened(blind), **shade)
    for label, trace in traces:
        x, values = across(trace), shown(trace.values)
        line = ax.plot(x, np.where(trace.valid, values, np.nan), **{"label": label, "zorder": 3, **how.line})[0]
        color = line.get_color()
        if (np.isfinite(values) & ~trace.valid).any():
            ax.plot(x, np.where(_widened(~trace.valid), values, np.nan), color=color, linewidth=1, alpha=0.4)
        if np.isfinite(trace.band).any():
            low, high = (np.where(trace.valid, shown(edge, trace.values), np.nan) for edge in trace.band)
            band = {"color": color, "alpha": 0.25, "linewidth": 0, "gid": _BAND}
            ax.fill_between(x, low, high, label=once(f"±{SIGMAS}σ uncertainty"), **band)
        colors = ("black", "tab:red") if len(traces) == 1 else (color, color)
        if trace.reference is not None:
            ax.plot(
                x, shown(trace.reference), "--", color=colors[0], linewidth=1, zorder=4, label=once(how.reference_label)
            )
        if trace.deviation is not None:
            ax.plot(x, shown(trace.deviation), ":", color=colors[1], label=once("deviation"))
    _keep_bands_apart(ax)


def _widened(mask: Array) -> Array:
    return np.convolve(mask, np.ones(3))[1:-1] > 0


def _keep_bands_apart(ax: Any) -> None:
    """Fills would mix their colours, so several bands, also from earlier calls, are drawn by their edges alone."""
    bands = [drawn for drawn in ax.collections if drawn.get_gid() == _BAND]
    for band in bands if len(bands) > 1 else ():
        band.set(facecolor="none", alpha=0.9, linewidth=0.7, linestyle=(0, (4, 2)))


def _draw_mask(ax: Any, mask: Mask, fixed: str, start: float, checks: list[Check]) -> float:
    """Returns its highest limit."""
    polar = ax.name == "polar"
    along = start + np.linspace(0, 360, 7201)
    limits = mask.limits(along, fixed)
    for limit, label in zip(limits, ("upper limit", "lower limit"), strict=True):
        if np.isfinite(limit).any():
            color = "darkred" if label.startswith("upper") else "darkmagenta"
            ax.plot(np.radians(along) if polar else along, limit, color=color, linewidth=1.6, zorder=5, label=label)
    worst = overall(checks)
    place = f"margin {worst.margin:z.1f} dB at {worst.angle:z.1f}°" if np.isfinite(worst.margin) else ""
    add_outcome(ax, worst.outcome, place.replace("-", "−"), worst.why)
    return highest(np.array(limits))


def _frame(ax: Any, fixed: str, traces: list[Trace], earlier: tuple[float, ...]) -> None:
    ax.set_xlabel(f"{SYMBOLS['theta' if fixed == 'phi' else 'phi']} (°)")
    ax.grid(True, alpha=0.5)
    if ax.name != "polar":
        drawn = np.concatenate([trace.along[trace.drawn] for trace in traces])
        valid = np.concatenate([trace.along[trace.drawn & trace.valid] for trace in traces])
        valid = valid if np.unique(valid).size > 1 else drawn
        margin = _MARGIN * np.ptp(valid)
        ends = max(valid.min() - margin, drawn.min()), min(valid.max() + margin, drawn.max()), *earlier
        ax.set_xlim(min(ends), max(ends))
        ax.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 1.5, 2, 3, 4.5, 5, 6, 9, 10]))
        return
    ticks = np.arange(-150, 181, 30)
    ax.set_thetagrids(ticks % 360, [f"{tick}°".replace("-", "−") for tick in ticks])
    ax.set_theta_zero_location("N" if fixed == "phi" else "E")
    ax.set_theta_direction(-1 if fixed == "phi" else 1)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set_rlabel_position(105)
    ax.tick_params(axis="y", labelsize="small")
