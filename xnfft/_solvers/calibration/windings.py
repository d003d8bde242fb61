"""Fits whose field winds round the scan once more or once less.

Round a cylinder, a factor exp(jφ) on the field changes the samples just as a few degrees between the channels do. Both
fits are then minima that leave only noise, and nothing but the sources that they need tells them apart.
"""

from dataclasses import replace

import numpy as np

from xnfft._solvers.arrays import beside
from xnfft._solvers.budget import ARRIVED
from xnfft._solvers.calibration.fitting import Fitting
from xnfft._solvers.calibration.rounds import Calibrated, calibrate
from xnfft._solvers.default.contest import Rival, same_minimum
from xnfft._solvers.default.refinement import refine
from xnfft._solvers.result import PLAUSIBLE
from xnfft._solvers.terms import Shared

_MOST_WINDINGS = 6
_STEPS = 4
# In noise variances: a fit that is worse by this much is no rival.
_FAR_WORSE = 10 * PLAUSIBLE


def unwound(state: Calibrated, rng: np.random.Generator) -> tuple[Calibrated, list[Rival]]:
    """A calibration at the best number of windings, and the others that come close."""
    for windings_left in reversed(range(_MOST_WINDINGS)):
        fitting = state.fitting
        parts = [part for part in fitting.instrument.shared if part.winding is not None]
        others = [_wound(fitting, part, sign) for part in parts for sign in (1, -1)]
        others = [other for other in others if not same_minimum(other.y, fitting.y)]
        best = min(others, key=lambda other: other.cost, default=fitting)
        if best.cost > fitting.cost - ARRIVED * fitting.frame.resolution or not windings_left:
            break
        state = calibrate(replace(state, fitting=best), rng)
    rivals = [Rival(other.y, other.cost - fitting.cost, False) for other in others]
    return state, [rival for rival in rivals if rival.excess < _FAR_WORSE]


def _wound(fitting: Fitting, part: Shared, sign: int) -> Fitting:
    assert part.winding is not None
    shared = fitting.instrument.shared
    other = fitting.with_errors({**shared, part: shared[part] - sign * part.winding.steps})
    signal = beside(fitting.match.signal * np.exp(1j * sign * part.winding.angles), fitting.y)
    other = other.with_(other.land.fitted(other.land.likelihood.at(signal[None]).expected))
    other = other.with_(instrument=other.instrument.linearised(other.view))
    to_beat = float(other.land.cost(other.y)) - other.cost + fitting.cost + _FAR_WORSE
    return other.with_(refine(other.land, other.y, _STEPS, ARRIVED, to_beat=to_beat).y)
