"""The flows: gradient descent on a misfit whose samples are weighted anew as the iterate moves.

As in Fuchs 2020, the step adapts (Barzilai-Borwein with backtracking), since the fixed steps of the original papers
are made for Gaussian matrices. ``step=`` fixes it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xnfft._solvers.methods.costs import TINY
from xnfft._solvers.methods.job import Job
from xnfft._solvers.methods.model import ScaledModel, phase_of
from xnfft._solvers.optimize.directions import dot
from xnfft._util.errors import InputError
from xnfft._util.types import Array

# A step may raise the cost, but not above the highest of so many before it.
_LOOK_BACK = 10


def intensity_loss(signal: Array, magnitudes: Array) -> tuple[Array, Array]:
    error = np.abs(signal) ** 2 - magnitudes**2
    return error**2 / 2, error * signal


def amplitude_loss(signal: Array, magnitudes: Array) -> tuple[Array, Array]:
    return (np.abs(signal) - magnitudes) ** 2, signal - magnitudes * phase_of(signal)


def poisson_loss(signal: Array, magnitudes: Array) -> tuple[Array, Array]:
    """Twice the negative log-likelihood, less its minimum."""
    power, goal = np.abs(signal) ** 2 + TINY, magnitudes**2 + TINY
    excess = (power - goal) / goal
    logarithm = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), np.log(power / goal))
    return 2 * goal * (excess - logarithm), 2 * (1 - goal / power) * signal


def _equal(model: ScaledModel, x: Array, signal: Array) -> Array:
    return np.ones(model.size)


def _typical(model: ScaledModel, x: Array, signal: Array) -> Array:
    """Chen and Candès: drop samples whose signal or misfit is out of the ordinary."""
    relative = np.sqrt(x.size) * np.abs(signal) / (model.row_norms * np.linalg.norm(x))
    error = np.abs(np.abs(signal) ** 2 - model.magnitudes**2)
    return (relative >= 0.1) & (relative <= 5) & (error <= 6 * error.mean() * relative)


def _well_fitted(model: ScaledModel, x: Array, signal: Array) -> Array:
    """Yuan and Wang: weaken samples with a large misfit."""
    return 1 / (np.abs(np.abs(signal) ** 2 - model.magnitudes**2) + 0.9)


def _strong(model: ScaledModel, x: Array, signal: Array) -> Array:
    """Wang, Giannakis and Eldar: drop samples whose signal is too weak to have a trustworthy phase."""
    return np.abs(signal) >= model.magnitudes / 1.7


def _by_strength(model: ScaledModel, x: Array, signal: Array) -> Array:
    """Wang, Giannakis, Saad and Chen: weaken those samples instead."""
    return np.abs(signal) / (np.abs(signal) + 5 * model.magnitudes + TINY)


class Flow(NamedTuple):
    """A loss for each sample with its Wirtinger derivative, the samples' weights, and the paper's own start."""

    loss: Callable[[Array, Array], tuple[Array, Array]]
    weights: Callable[[ScaledModel, Array, Array], Array]
    init: str


FLOWS = {
    "wirtinger-flow": Flow(intensity_loss, _equal, "spectral"),
    "truncated-wirtinger-flow": Flow(poisson_loss, _typical, "truncated-spectral"),
    "reweighted-wirtinger-flow": Flow(intensity_loss, _well_fitted, "spectral"),
    "amplitude-flow": Flow(amplitude_loss, _equal, "weighted"),
    "truncated-amplitude-flow": Flow(amplitude_loss, _strong, "orthogonality-promoting"),
    "reweighted-amplitude-flow": Flow(amplitude_loss, _by_strength, "weighted"),
}


def run_flow(flow: Flow, job: Job, *, step: float | None = None) -> Array:
    model = job.model()
    x, monitor = job.start(model, flow.init), job.monitor(model.basis.matvec, 1000)
    signal, length, last = model.operator @ x, step or 0.1, None
    while True:
        weights = flow.weights(model, x, signal) / model.size
        losses, slopes = flow.loss(signal, model.magnitudes)
        if step and not np.abs(signal).max() < 1e30:
            raise InputError(f"The flow diverges with step={step:g}. Take a smaller step, or leave it out.")
        if monitor.done(x, dot(weights, losses)):
            return model.basis @ x
        gradient = model.operator.rmatvec(weights * slopes)
        change = model.operator @ gradient
        if step is None:
            if last is not None and (bend := dot(last, last - gradient)) > 0:
                length *= dot(last, last) / bend
            ceiling = max(monitor.history[-_LOOK_BACK:])
            for _ in range(60):
                cost = weights @ flow.loss(signal - length * change, model.magnitudes)[0]
                if cost <= ceiling - 0.2 * length * dot(gradient, gradient):
                    break
                length /= 4
        x, signal, last = x - length * gradient, signal - length * change, gradient
