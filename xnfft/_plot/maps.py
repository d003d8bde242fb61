"""A whole pattern: as a u/v map, and in three dimensions."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Circle, Patch

from xnfft._plot.style import (
    LEVEL_COLORS,
    SHADE,
    add_colorbar,
    add_title,
    axes_for,
    color_scale,
    level_range,
    verdict_note,
)
from xnfft._results.analysis.beam import degrees_of, unit_vector
from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.grids import axis_frame, signed_axis
from xnfft._results.analysis.pattern_sky import PatternSky
from xnfft._results.analysis.polarization import choose_component, default_component, part_of
from xnfft._results.analysis.sky import Sky
from xnfft._util.errors import InputError
from xnfft._util.polarization import Polarization
from xnfft._util.types import Array, Measure
from xnfft._util.units import decibels

_MOST_FACETS = 181
# A lobe outside the valid region may be far above the peak, and is cut off at the frame.
_LONGEST_RADIUS = 1.3


def facing_axis(sky: Sky) -> str:
    """The axis nearest to the strongest valid direction; +z, if that is as good as any."""
    levels = np.nan_to_num(sky.trusted_nodes)
    rows, columns = np.nonzero(levels >= 0.98 * levels.max())
    sides = ["+z", "+x", "+y", "-z", "-x", "-y"]
    nearness = (unit_vector(sky.theta[rows], sky.phi[columns]) @ np.array([axis_frame(s)[0] for s in sides]).T).max(0)
    return sides[int(np.argmax(nearness >= nearness.max() - 0.01))]


def _sampled(sky: Sky, theta: Array, phi: Array, polarization: Polarization | None) -> Array:
    """One complex component, or the length of the whole field, relative to the peak."""
    if polarization is None:
        values = np.sqrt(sky.intensity(theta, phi))
    else:
        values = part_of(sky.field(theta, phi), phi, polarization)[0]
    if not all(np.isfinite(axis.step) for axis in sky.axes) or np.isnan(values).all() or not sky.peak > 0:
        raise InputError("This pattern holds only cuts, or nothing in these directions. Use .nfft.plot.cut().")
    return values / np.sqrt(sky.known.peak)


def plot_uv(
    ours: FarFields,
    frequency: Measure,
    component: str | None,
    co: Measure,
    quantity: str,
    boresight: str | None,
    dynamic_range: Measure,
    ax: Any,
) -> Any:
    sky = ours.at(frequency)
    component = component or default_component([sky])
    polarization = choose_component(component, co, [sky])
    if quantity == "phase" and polarization is None:
        raise InputError("The total field has no phase; choose one component, such as component='co'.")
    boresight = signed_axis(boresight or facing_axis(sky), "boresight")
    line = np.linspace(-1, 1, int(np.clip(240 / sky.step, 201, 601)) | 1)
    u, v = np.meshgrid(line, line)
    visible = u**2 + v**2 <= 1
    local = np.stack([np.sqrt(np.abs(1 - u**2 - v**2)), u, v], axis=-1)[visible]
    theta, phi = degrees_of(local @ axis_frame(boresight))
    values, blind = np.full(u.shape, np.nan, dtype=complex), np.zeros(u.shape)
    values[visible] = _sampled(sky, theta, phi, polarization)
    blind[visible] = ~sky.valid(theta, phi) & np.isfinite(values[visible])
    drawn, colors, label = color_scale(values, quantity, dynamic_range, f"{component} field")

    ax = axes_for(ax)
    image = ax.pcolormesh(line, line, drawn if quantity == "phase" else decibels(values), rasterized=True, **colors)
    if blind.any():
        ax.contourf(line, line, blind, [0.5, 1.5], colors=[(1, 1, 1, 0.55)], hatches=["//"])
        _mark_blind(ax, hatch="//")
    ax.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
    across, up = ("−" * int(row.sum() < 0) + "xyz"[np.argmax(row != 0)] for row in axis_frame(boresight)[1:])
    ax.set(aspect="equal", xlabel=f"u (direction cosine along {across})", ylabel=f"v (direction cosine along {up})")
    ax.set(xticks=np.linspace(-1, 1, 5), yticks=np.linspace(-1, 1, 5))
    add_colorbar(ax, image, label)
    add_title(ax, sky.frequency, f"about {boresight}", note=verdict_note(ours, [sky], [polarization]))
    return ax


def _mark_blind(ax: Any, **look: Any) -> None:
    handle = Patch(facecolor=SHADE, label="outside the valid region", **look)
    ax.legend(handles=[handle], loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False, fontsize="small")


def plot_pattern3d(
    ours: FarFields, frequency: Measure, component: str | None, co: Measure, dynamic_range: Measure, ax: Any
) -> Any:
    sky, span = ours.at(frequency), level_range(dynamic_range)
    theta, phi = sky.theta, np.append(sky.phi, sky.phi[0] + 360)
    if not sky.axes[1].unbroken:
        start = int(np.argmax(np.diff(phi))) + 1
        phi = np.append(sky.phi[start:], sky.phi[:start] + 360)
    if max(theta.size, phi.size / 2) > _MOST_FACETS or not isinstance(sky, PatternSky):
        rows = 91 if sky.step > 1 else _MOST_FACETS
        theta, phi = np.linspace(theta[0], theta[-1], rows), np.linspace(phi[0], phi[-1], 2 * rows - 1)
    theta, phi = np.meshgrid(theta, phi, indexing="ij")
    component = component or default_component([sky])
    polarization = choose_component(component, co, [sky])
    levels = decibels(_sampled(sky, theta, phi, polarization))
    points = unit_vector(theta, phi) * np.clip(1 + levels / span, 0, _LONGEST_RADIUS)[..., None]
    scale = ScalarMappable(Normalize(-span, 0), LEVEL_COLORS)
    colors, blind = scale.to_rgba(levels), ~sky.valid(theta, phi)
    colors[blind] = (0.8, 0.8, 0.8, 1)

    ax = axes_for(ax, "3d")
    ax.plot_surface(
        *np.moveaxis(points, -1, 0), facecolors=colors, rstride=1, cstride=1, shade=False, lw=0.1, rasterized=True
    )
    for name, tip in zip("xyz", 1.3 * np.eye(3), strict=True):
        ax.plot(*np.stack([0 * tip, tip], axis=1), color="0.3", linewidth=0.8)
        ax.text(*1.07 * tip, name, ha="center", va="center")
    ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    ax.set_box_aspect((1, 1, 1), zoom=1.2)
    ax.view_init(22, 55)
    ax.set_axis_off()
    if blind.any():
        _mark_blind(ax)
    add_colorbar(ax, scale, f"{component} field (dB re peak)")
    add_title(ax, sky.frequency, note=verdict_note(ours, [sky], [polarization]))
    return ax
