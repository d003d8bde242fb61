"""What the plots share: axes, scales, colour bars and labels."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.masks import FAIL, PASS, UNDECIDED
from xnfft._results.analysis.polarization import describe
from xnfft._results.analysis.sky import Sky
from xnfft._util.errors import InputError, check_choice
from xnfft._util.polarization import Polarization
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_decibels, decibels, format_frequency

LEVEL_COLORS, PHASE_COLORS = "viridis", "twilight"
SHADE = "0.88"
MOST_LEGEND_ENTRIES = 12
LEGEND_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 3, "frameon": False}
_OUTCOME_COLORS = {PASS: "#dcfce7", FAIL: "#fee2e2", UNDECIDED: "#fef9c3"}
_PROJECTIONS = {"rectilinear": "plain axes", "polar": "axes with projection='polar'", "3d": "axes with projection='3d'"}


def axes_for(ax: Any, projection: str = "rectilinear") -> Any:
    """The caller's axes, or new ones on the given figure or on a new one."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(layout="constrained").add_subplot(projection=projection)
    if isinstance(ax, FigureBase):
        return ax.add_subplot(projection=projection)
    if getattr(ax, "name", None) != projection:
        raise InputError(f"This plot needs {_PROJECTIONS[projection]} as ax=; got {ax!r}.")
    return ax


def axes_row(ax: Any, mosaic: list[list[str]], size: tuple[float, float]) -> Any:
    """An array of axes for a plot with several panels: the caller's, or new ones on a figure."""
    names = list(dict.fromkeys(name for row in mosaic for name in row))
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="constrained")
    if isinstance(ax, FigureBase):
        panels = ax.subplot_mosaic(mosaic)  # type: ignore[arg-type]
        return np.array([panels[name] for name in names])
    if np.size(ax) != len(names):
        raise InputError(f"This plot has {len(names)} panels; give a figure, or that many axes, as ax=.")
    return np.array([axes_for(own) for own in np.ravel(ax)])


def level_range(dynamic_range: Measure) -> float:
    span = as_decibels(dynamic_range, "dynamic_range")
    if span <= 0:
        raise InputError(f"dynamic_range is the span below the peak, such as 40 dB; got {span:g}.")
    return span


def color_scale(values: Array, quantity: str, dynamic_range: Measure, name: str) -> tuple[Array, dict[str, Any], str]:
    """Complex values as what is drawn, the arguments that colour it, and the label of the colour bar."""
    check_choice(quantity, ("magnitude", "phase"), "quantity")
    if not np.any(np.abs(values) > 0):
        raise InputError(f"The {name} is zero or missing everywhere here, so there is nothing to draw.")
    if quantity == "phase":
        return np.angle(values, deg=True), {"cmap": PHASE_COLORS, "vmin": -180, "vmax": 180}, f"phase of {name} (°)"
    colors = {"cmap": LEVEL_COLORS, "vmin": -level_range(dynamic_range), "vmax": 0}
    return decibels(values / np.nanmax(np.abs(values))), colors, f"{name} (dB re peak)"


def add_colorbar(ax: Any, drawn: ScalarMappable, label: str) -> None:
    spacing = {"shrink": 0.7, "pad": 0.12} if ax.name == "3d" else {}
    bar = ax.figure.colorbar(drawn, ax=ax, **spacing)
    bar.set_label(label, parse_math=False)
    if drawn.get_cmap().name == PHASE_COLORS:
        bar.set_ticks(np.arange(-180, 181, 90))


def short_frequency(frequency: float) -> str:
    return format_frequency(float(f"{frequency:.6g}"))


def frequency_unit(frequencies: Array) -> tuple[float, str]:
    """The size in Hz of the unit that suits these frequencies, and its name."""
    number, unit = format_frequency(frequencies.max()).split()
    return 10.0 ** round(np.log10(frequencies.max() / float(number))), unit


def add_title(ax: Any, frequency: float, *details: str, note: str = "") -> None:
    parts = [short_frequency(frequency)] if np.isfinite(frequency) else []
    lines = ", ".join([*parts, *filter(None, details)]), note
    ax.set_title("\n".join(filter(None, lines)), parse_math=False, **({"size": "medium"} if note else {}))


def verdict_note(ours: FarFields, skies: list[Sky], components: list[Polarization | None]) -> str:
    """What a picture must say so that it cannot mislead once it is parted from its solution."""
    doubtful = sum(not ours.vouches(sky, ours.measured) for sky in skies)
    where = f" at {doubtful} of {len(skies)} frequencies" if doubtful and len(skies) > 1 else ""
    if ours.measured is None:
        return f"NOT RELIABLE{where}" if doubtful else ""
    if any(chosen != ours.measured for chosen in components):
        return f"NOT RELIABLE: only the {describe(ours.measured)} polarization was measured"
    if not ours.verdict_prefix:
        return "co-polar field, with no verdict of its own; cross-polar not measured"
    return f"co-polar field {'NOT RELIABLE' if doubtful else 'reliable'}{where}; cross-polar not measured"


def add_outcome(ax: Any, outcome: str, detail: str, why: str = "") -> None:
    """A label with pass, fail or undecided."""
    text = "\n".join(filter(None, [" ".join(filter(None, [outcome.upper(), detail])), why]))
    box = {"facecolor": _OUTCOME_COLORS[outcome], "edgecolor": "0.4", "boxstyle": "round"}
    ax.text(0.5, 0.04, text, transform=ax.transAxes, ha="center", va="bottom", size="small", bbox=box, zorder=6)


def add_legend(ax: Any, **placement: Any) -> None:
    """Curves come before bands and shades, also when several calls draw on the same axes."""
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=lambda e: not isinstance(e[0], Line2D))
    if entries:
        for text in ax.legend(*zip(*entries, strict=True), fontsize="small", **placement).get_texts():
            text.set_parse_math(False)


def length_unit(points: Array) -> tuple[float, str]:
    """The factor from metres to the unit that suits these coordinates, and its name."""
    return (1e3, "mm") if np.nanmax(np.abs(points)) < 1 else (1.0, "m")


def frame_space(ax: Any, points: Array, unit: str) -> None:
    """Equal scales and labels on 3D axes. No side of the box is left flat."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    sizes = np.maximum(high - low, 0.3 * (high - low).max() or 1.0)
    for name, middle, size in zip("xyz", (low + high) / 2, sizes, strict=True):
        ax.set(**{f"{name}lim": (middle - size / 2, middle + size / 2), f"{name}label": f"{name} ({unit})"})
        ax.locator_params(name, nbins=max(2, round(5 * size / sizes.max())))
    ax.set_box_aspect(sizes, zoom=0.85)
