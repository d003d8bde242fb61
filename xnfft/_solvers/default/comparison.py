"""How well the model explains some samples, on a scale on which different samples can be compared."""

from typing import NamedTuple

import numpy as np

from xnfft._solvers.arrays import to_device, to_host
from xnfft._solvers.default.descent import descend
from xnfft._solvers.default.levels import Levels, Rules
from xnfft._solvers.default.starts import cool
from xnfft._solvers.problem import Problem
from xnfft._solvers.result import Fit
from xnfft._solvers.settings import Settings
from xnfft._solvers.spaces.choice import space_for
from xnfft._solvers.structure import is_noise
from xnfft._util.types import Array

_ROUNDS, _STEPS = 5, 20


class Surprise(NamedTuple):
    """The negative log evidence, up to a constant; the share of the data that is misfit; and whether it is noise."""

    value: float
    misfit: float
    white: bool = False


def surprise(problem: Problem, fit: Fit, device: str, guess: Array | None, most_noise: Array | float) -> Surprise:
    """That of a quick fit for a perfect instrument.

    It starts from the phases of a ``guess`` at the levels of a fit of similar samples, or else by annealing. It is
    given up, as infinite, once the noise of any block shows to be above ``most_noise``.
    """
    space = space_for(problem, device)
    levels = Levels.hottest(space, Rules.of(space, Settings()))
    if guess is None:
        levels, ends, _ = cool(levels, 0, np.random.default_rng(0))
        y = levels.land.restored(ends)
    else:
        # Errors of the instrument that the fit has allowed for are noise here.
        misfits = np.abs(problem.aligned(guess) - guess) ** 2
        noise = np.maximum(fit.noise, [np.sqrt(misfits[rows].mean()) for rows in problem.rows])
        levels = Levels(space, levels.rules, noise, fit.noise / np.sqrt(fit.weights)).constrained()
        y = levels.land.fitted(to_device(np.exp(1j * np.angle(problem.spread.T.conj() @ guess))[None, None], device))
    for rounds_left in reversed(range(_ROUNDS)):
        y = descend(levels.land, y, _STEPS, 1.0)
        estimate, _, misfit = levels.reestimate(y[0])
        if np.any(estimate.noise > most_noise):
            return Surprise(np.inf, 1.0)
        if not rounds_left or levels.near(estimate):
            break
        y, levels = estimate.land.restored(levels.land.saved(y)), estimate
    spread = float(space.samples @ np.log(levels.noise**2))
    white = is_noise(problem, to_host(levels.frame.signal(y[0])[0] / levels.frame.scale))
    return Surprise(float(levels.land.cost(y[0])) + spread + levels.frame.complexity, misfit, white)
