"""A sweep's power over delay, from which a gate is chosen."""

from typing import Any

import xarray as xr

from xnfft._datasets.batch import Batch
from xnfft._datasets.plain import plain_variables
from xnfft._io.frontends.gating import NANOSECOND, delay_response, gate_times
from xnfft._plot.style import SHADE, add_legend, axes_for, level_range
from xnfft._util.errors import InputError
from xnfft._util.types import SPEED_OF_LIGHT, Measure

_METRES_PER_NANOSECOND = SPEED_OF_LIGHT * NANOSECOND


def plot_delay_response(
    ds: xr.Dataset, gate: Any, follow: bool, dynamic_range: Measure, ax: Any, line: dict[str, Any]
) -> Any:
    depth, batch = level_range(dynamic_range), Batch(ds)
    responses = batch.map(lambda member: plain_variables(delay_response(member.of(ds), follow)))
    if isinstance(gate, list | tuple) and len(gate) != 2:
        raise InputError(f"gate must be a start and a stop, or one span; got {gate!r}.")
    ax = axes_for(ax)
    if gate is not None:
        start, stop, span = (*gate, None) if isinstance(gate, list | tuple) else (None, None, gate)
        opens, closes = gate_times(start, stop, span, responses[0]["peak_delay"].item() * NANOSECOND)
        ax.axvspan(opens / NANOSECOND, closes / NANOSECOND, color=SHADE, label="gate")
    for member, response in zip(batch.members, responses, strict=True):
        label = ", ".join(filter(None, [line.get("label"), str(member)]))
        ax.plot(response["delay"].values, response["level"].values, **(line | {"label": label}))
    ax.set_xlabel("delay beyond the free flight from the antenna (ns)" if follow else "delay (ns)")
    ax.set(ylabel="mean power (dB re peak)", ylim=(-depth, 3), xmargin=0)
    if not ax.child_axes:
        scales = (lambda delay: delay * _METRES_PER_NANOSECOND, lambda path: path / _METRES_PER_NANOSECOND)
        ax.secondary_xaxis("top", functions=scales).set_xlabel("path (m)")
    ax.grid(True, alpha=0.5)
    add_legend(ax)
    return ax
