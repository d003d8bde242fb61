"""A quick look at whether a residual is white noise, by which a search tells a wrong minimum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xnfft._solvers.problem import Problem
from xnfft._util.types import Array

# A statistic counts only for what it lies beyond this many standard deviations of white noise.
_SIGNIFICANT = 3.0
# With more than this share of the samples' power in the residual, the model explains little of them.
UNEXPLAINED = 0.3
# A fit takes more of the noise away in some places than in others, so even a right one leaves a little structure.
_HARDLY_SMOOTH, _HARDLY_UNEVEN = 0.02, 1.15


class Structure(NamedTuple):
    """``smooth`` is the share of the residual that neighbours have in common; ``uneven`` is its power where the
    signal is, relative to its mean power."""

    smooth: float
    uneven: float

    @property
    def white(self) -> bool:
        return self.smooth <= _HARDLY_SMOOTH and self.uneven <= _HARDLY_UNEVEN


def residual_structure(residual: Array, signal: Array, neighbours: Sequence[Array]) -> Structure:
    power, weights = np.abs(residual) ** 2, np.abs(signal) ** 2 / (np.sum(np.abs(signal) ** 2) + 1e-300)
    if residual.size < 8 or not power.any():
        return Structure(0.0, 1.0)
    uneven = weights @ power / power.mean() - _SIGNIFICANT * np.sqrt(2 * weights @ weights)
    # An error of gain or phase is smooth relative to the signal, and an echo is smooth as it stands.
    forms = residual, residual * np.exp(-1j * np.angle(signal))
    smooth = max((_correlation(form, *pairs) for form in forms for pairs in neighbours), default=0.0)
    return Structure(max(smooth, 0.0), max(float(uneven), 1.0))


def is_noise(problem: Problem, signal: Array) -> bool:
    """Whether the residual of a signal shows no structure. One that holds much of the samples could hide any."""
    residual = problem.aligned(signal) - signal
    if np.linalg.norm(residual) ** 2 > UNEXPLAINED * np.linalg.norm(problem.data) ** 2:
        return False
    return all(structure.white for structure in structures(problem, residual, signal))


def structures(problem: Problem, residual: Array, signal: Array) -> list[Structure]:
    """That of each block."""
    pieces = zip(problem.rows, problem.neighbours or [()] * len(problem.rows), strict=True)
    return [residual_structure(residual[rows], signal[rows], neighbours) for rows, neighbours in pieces]


def _correlation(values: Array, first: Array, second: Array) -> float:
    """The fit makes neighbours of a white residual a little opposed, so a negative real part does not count."""
    products = values[first] * values[second].conj()
    total = products.sum()
    # Most pairs occur twice.
    chance = _SIGNIFICANT * np.sqrt(2 * np.sum(np.abs(products) ** 2))
    scale = np.linalg.norm(values[first]) * np.linalg.norm(values[second]) + 1e-300
    return float((np.hypot(max(total.real, 0), total.imag) - chance) / scale)
