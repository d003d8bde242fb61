"""Descent directions. Each is a function that is given the successive unknowns and gradients."""

from collections.abc import Callable

import numpy as np

from xnfft._solvers.optimize.lbfgs import Memory
from xnfft._util.types import Array

Direction = Callable[[Array, Array], Array]


def dot(a: Array, b: Array) -> float:
    """The inner product of complex vectors taken as real ones of twice the length."""
    return float(np.vdot(a, b).real)


# Paulus Tab. 3.2, as numerator and denominator, from the gradient g, the one before it, their difference y and the
# last direction p. The table's sign of Liu-Storey and its factor 2 in Dai-Yuan are left out: with them, these
# two would not reduce to linear conjugate gradients on a quadratic.
_WEIGHTS: dict[str, Callable[[Array, Array, Array, Array], tuple[float, float]]] = {
    "fletcher-reeves": lambda g, old, y, p: (dot(g, g), dot(old, old)),
    "polak-ribiere": lambda g, old, y, p: (dot(g, y), dot(old, old)),
    "polak-ribiere-plus": lambda g, old, y, p: (max(dot(g, y), 0), dot(old, old)),
    "hestenes-stiefel": lambda g, old, y, p: (dot(g, y), dot(y, p)),
    "liu-storey": lambda g, old, y, p: (dot(g, y), -dot(p, old)),
    "dai-yuan": lambda g, old, y, p: (dot(g, g), dot(p, y)),
    "hager-zhang": lambda g, old, y, p: (dot(y, g) * dot(p, y) - 2 * dot(y, y) * dot(p, g), dot(p, y) ** 2),
}
OPTIMIZERS = ("lbfgs", "gradient-descent", *_WEIGHTS)


def direction_rule(optimizer: str, memory: int) -> Direction:
    if optimizer == "gradient-descent":
        return lambda x, gradient: -gradient
    return _Lbfgs(memory) if optimizer == "lbfgs" else _ConjugateGradients(optimizer)


class _ConjugateGradients:
    def __init__(self, name: str) -> None:
        self._weight = _WEIGHTS[name]
        self._last: tuple[Array, Array] | None = None

    def __call__(self, x: Array, gradient: Array) -> Array:
        direction = -gradient
        if self._last is not None:
            old, previous = self._last
            numerator, denominator = self._weight(gradient, old, gradient - old, previous)
            if denominator and dot(gradient, bent := direction + numerator / denominator * previous) < 0:
                direction = bent
        self._last = gradient, direction
        return direction


class _Lbfgs:
    def __init__(self, memory: int) -> None:
        self._memory = Memory(memory)
        self._last: tuple[Array, Array] | None = None

    def __call__(self, x: Array, gradient: Array) -> Array:
        place, slope = (np.array(vector, dtype=complex).view(float)[None] for vector in (x, gradient))
        if self._last is not None:
            self._memory.remember(place - self._last[0], slope - self._last[1])
        self._last = place, slope
        direction = self._memory.direction(slope)[0].view(complex)
        return direction if np.iscomplexobj(gradient) else direction.real
