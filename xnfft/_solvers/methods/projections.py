"""Alternating projections between the measured magnitudes and the signals that the sources can radiate."""

from typing import Any

import numpy as np

from xnfft._solvers.methods.job import Job
from xnfft._solvers.methods.model import ScaledModel, phase_of
from xnfft._util.errors import InputError
from xnfft._util.types import Array


def _misfit(model: ScaledModel, signal: Array) -> float:
    return float(np.mean((np.abs(signal) - model.magnitudes) ** 2))


def _measured(model: ScaledModel, signal: Array) -> Array:
    return model.magnitudes * phase_of(signal)


def gerchberg_saxton(job: Job, *, domain: str = "source", source_magnitudes: Any = None) -> Array:
    """Paulus's Algorithms 10 (source) and 9 (observation); with ``source_magnitudes``, 8 and 7.

    All four run round the same loop. They differ in where they enter and leave it.
    """
    model, sizes = job.model("truncated" if source_magnitudes is None else "sources"), None
    if source_magnitudes is not None:
        if not model.own_unknowns:
            raise InputError("source_magnitudes holds for the sources themselves; leave out basis.")
        sizes = np.abs(job.per_unknown(source_magnitudes, "source_magnitudes")) / (
            model.basis @ np.ones(model.unknowns)
        )

    def restricted(x: Array) -> Array:
        return x if sizes is None else sizes * phase_of(x)

    x, monitor = job.start(model), job.monitor(model.basis.matvec, 1000)
    signal = model.operator @ (x if domain == "source" else restricted(x))
    while not monitor.done(x, _misfit(model, signal)):
        x = restricted(model.inverse @ _measured(model, signal))
        signal = model.operator @ x
    return model.basis @ (x if domain == "source" else model.inverse @ _measured(model, signal))


def fienup(job: Job, *, beta: float = 0.9) -> Array:
    """Hybrid input-output, with the range of A in the place of a support.

    It does not settle on noisy data, so the last quarter of the iterations is error reduction from its best iterate.
    """
    model = job.model()
    x, monitor = job.start(model), job.monitor(model.basis.matvec, 1000)
    signal = driver = model.operator @ x
    outside = np.zeros_like(signal)
    best = (np.inf, signal)
    while not monitor.done(x, cost := _misfit(model, signal)):
        best = (cost, signal) if cost < best[0] else best
        hybrid = len(monitor.history) <= 0.75 * monitor.iterations
        measured = _measured(model, driver if hybrid else best[1])
        x = model.inverse @ measured
        signal = model.operator @ x
        outside -= beta * (measured - signal)
        driver = signal + outside
    return model.basis @ x
