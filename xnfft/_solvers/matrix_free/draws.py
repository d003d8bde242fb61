"""Errors drawn from the posterior, in a way that stopping early can only make larger."""

from itertools import islice
from typing import Any

import numpy as np

from xnfft._solvers.matrix_free.curvature import Fisher
from xnfft._solvers.matrix_free.conjugate import conjugate_steps
from xnfft._solvers.matrix_free.budget import Effort
from xnfft._solvers.matrix_free.descent import checkpoints
from xnfft._solvers.matrix_free.model import Model, Point
from xnfft._solvers.matrix_free.products import inner



def draw_error(model: Model, fit: Point, effort: Effort, rng: np.random.Generator) -> Any:
    """The error made in retrieving a random antenna from simulated noisy samples, linearised about the fit.

    Notes
    -----
    The error starts as the whole antenna, drawn from the prior, and conjugate gradients take away what the samples
    tell. At convergence that is a draw from the posterior. Before it, it is the error of a worse estimator, which is
    larger on average. What the scan does not see keeps its prior variance.
    """
    scene, fisher = model.scene, Fisher(model, fit)
    error = scene.point(scene.noise(rng, 1, scene.shape[1]) / model.prior**0.5)
    misfit = scene.noise(rng, 1, scene.shape[0]) - fisher.root(error.signal)
    steps = conjugate_steps(model, fisher, fisher.adjoint(misfit))
    done, sizes, gains = 0, [np.inf, np.inf], [np.inf]
    for check in checkpoints(effort.limit):
        gains.append(0.0)
        for step in islice(steps, check - done):
            error = Point(error.z + step.move.z, error.signal + step.move.signal)
            gains[-1] += step.gain
        done, seen = check, fisher.without_common_phase(error)
        sizes.append(inner(seen.signal, model.trust * seen.signal))
        settled = min(gains[-1] / 0.05, sum(gains[-2:]) / 0.2) < model.freedoms.sum()
        if gains[-1] < 0.1 or (settled and sizes[-1] > 0.8 * sizes[-3]):
            break
        if done >= effort.usual and sizes[-1] < effort.enough**2 * float(model.energies.sum()):
            break
    return seen.z[0]
