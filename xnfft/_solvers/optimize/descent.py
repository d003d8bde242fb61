"""Minimisation as a direction and a line search (Paulus 2022, Algorithm 5)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from xnfft._solvers.optimize.directions import Direction, dot
from xnfft._solvers.optimize.line_search import LINE_SEARCHES, Line, Trial
from xnfft._solvers.optimize.monitor import Monitor
from xnfft._util.errors import InputError
from xnfft._util.types import Array

# Gives a cost and its Wirtinger gradient, the derivative by the conjugate: df = 2 Re(gᴴ dx).
Cost = Callable[[Array], tuple[float, Any]]


def no_cost(values: Array) -> tuple[float, float]:
    return 0.0, 0.0


@dataclass(frozen=True)
class Objective:
    """misfit(A·x) + extra(x). A signal is linear along a line, so an iteration applies A and Aᴴ once each."""

    operator: LinearOperator
    misfit: Cost
    extra: Cost = no_cost

    @cached_property
    def _adjoint(self) -> LinearOperator:
        return self.operator.H

    def at(self, x: Array, signal: Array) -> tuple[float, Array]:
        (misfit, by_signal), (extra, by_x) = self.misfit(signal), self.extra(x)
        return misfit + extra, self._adjoint @ by_signal + by_x if np.ndim(by_signal) else by_x

    def line(self, x: Array, signal: Array, direction: Array, change: Array) -> Line:
        """``change`` is A·direction."""

        def trial(step: float) -> Trial:
            misfit, by_signal = self.misfit(signal + step * change)
            extra, by_x = self.extra(x + step * direction)
            slope = sum(dot(g, d) for g, d in ((by_signal, change), (by_x, direction)) if np.ndim(g))
            return Trial(step, float(misfit + extra), 2 * slope)

        return trial


def minimize(
    objective: Objective, x: Array, rule: Direction, monitor: Monitor, *, newton: bool, line_search: str = "wolfe"
) -> Array:
    """``newton`` says that the rule's directions have about the right length, so a loose search will do."""
    search, signal, decrease = LINE_SEARCHES[line_search], objective.operator @ x, 0.0
    cost, gradient = objective.at(x, signal)
    if not np.isfinite(cost) or not np.isfinite(gradient).all():
        raise InputError("The cost or its gradient is not finite at the start. Check the formulation, or change init.")
    while not monitor.done(x, cost):
        direction = rule(x, gradient)
        origin = Trial(0.0, cost, 2 * dot(gradient, direction))
        if not origin.slope < 0:
            break
        if decrease:
            step = 1.0 if newton else decrease / origin.slope
        else:
            step = 0.1 * float((np.linalg.norm(x) or 1.0) / np.linalg.norm(direction))
        change = objective.operator @ direction
        step = search(objective.line(x, signal, direction, change), origin, step, 0.9 if newton else 0.1).step
        if not step:
            break
        x, signal, decrease = x + step * direction, signal + step * change, step * origin.slope
        cost, gradient = objective.at(x, signal)
    return x


def slope_ratio(objective: Objective, x: Array, direction: Array) -> float:
    """The slope that the gradient promises over that of central differences; 1 for a right gradient."""
    line = objective.line(x, objective.operator @ x, direction, objective.operator @ direction)
    step = 1e-6 * float(np.linalg.norm(x) / np.linalg.norm(direction))
    ahead, behind = line(step), line(-step)
    rise = ahead.cost - behind.cost
    return (ahead.slope + behind.slope) * step / rise if abs(rise) > 1e-10 * (1 + abs(ahead.cost)) else 1.0
