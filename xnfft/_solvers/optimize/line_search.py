"""Step lengths. SciPy's search is of no use here: it would apply the operator at every trial step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_DECREASE = 1e-4
_TRIALS = 40


class Trial(NamedTuple):
    """The cost and its derivative at one step along a line."""

    step: float
    cost: float
    slope: float


Line = Callable[[float], Trial]


def strong_wolfe(line: Line, origin: Trial, step: float, curvature: float) -> Trial:
    """A step that meets the strong Wolfe conditions, or else the best one seen, which may be the origin."""
    low, high = origin, None
    for _ in range(_TRIALS):
        trial = line(step)
        if not trial.cost <= origin.cost + _DECREASE * step * origin.slope or trial.cost >= low.cost:
            high = trial
        elif abs(trial.slope) <= -curvature * origin.slope:
            return trial
        else:
            if trial.slope * (trial.step - low.step) >= 0:
                high = low
            low = trial
        step = 3 * step if high is None else _between(low, high)
    return low


def _between(low: Trial, high: Trial) -> float:
    """The minimum of the parabola through two trials, kept away from both."""
    width = high.step - low.step
    bend = high.cost - low.cost - low.slope * width
    share = -low.slope * width / (2 * bend) if bend > 0 else 0.5
    return low.step + min(max(share, 0.1), 0.9) * width


def exact_quartic(line: Line, origin: Trial, step: float, curvature: float) -> Trial:
    """The lowest minimum of a cost that is a quartic along the line (Paulus 5.22).

    Its derivative (5.23) is a cubic, so four slopes determine it, whichever quartic terms make up the cost.
    """
    nodes = np.array([0.0, -1.0, 1.0, 2.0])
    slopes = [origin.slope, *(line(node * step).slope for node in nodes[1:])]
    roots = np.roots(np.linalg.solve(np.vander(nodes), slopes))
    trials = [line(float(root.real) * step) for root in roots if root.imag == 0 and root.real > 0]
    best = min([origin, *trials], key=lambda trial: trial.cost)
    # Close to the solution, rounding can spoil the cubic.
    return best if best.step else strong_wolfe(line, origin, step, curvature)


LINE_SEARCHES = {"wolfe": strong_wolfe, "exact": exact_quartic}
