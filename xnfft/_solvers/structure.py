"""Whether a residual looks like white noise, on which the covariance rests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xnfft._solvers.problem import Problem
from xnfft._util.types import Array

# A statistic counts only for what it lies beyond this many standard deviations of white noise.
_SIGNIFICANT = 3.0
# The same, where a few references give that deviation.
_BEYOND_REFERENCES = 4.5
# With more than this share of the samples' power in the residual, the model explains little of them.
UNEXPLAINED = 0.3
# A fit takes more of the noise away in some places than in others, so even a right one leaves a little structure.
_HARDLY_SMOOTH, _HARDLY_UNEVEN, _HARDLY_TRAVELLING = 0.02, 1.15, 0.15


class Structure(NamedTuple):
    """``smooth`` is the share of the residual that neighbours have in common; ``uneven`` is its power where the
    signal is, relative to its mean power."""

    smooth: float
    uneven: float

    @property
    def white(self) -> bool:
        return self.smooth <= _HARDLY_SMOOTH and self.uneven <= _HARDLY_UNEVEN

    def widening(self, samples_per_mode: float) -> float:
        """The factor on the standard deviation of the error.

        White noise averages out over the samples, so a fit keeps only a part of it. A smooth error does not: there is
        taken to be as much of it inside the fit as shows outside.
        """
        return float(np.sqrt(self.uneven * (1 + self.smooth * samples_per_mode)))


def residual_structure(residual: Array, signal: Array, neighbours: Sequence[Array]) -> Structure:
    power, weights = np.abs(residual) ** 2, np.abs(signal) ** 2 / (np.sum(np.abs(signal) ** 2) + 1e-300)
    if residual.size < 8 or not power.any():
        return Structure(0.0, 1.0)
    uneven = weights @ power / power.mean() - _SIGNIFICANT * np.sqrt(2 * weights @ weights)
    # An error of gain or phase is smooth relative to the signal, and an echo is smooth as it stands.
    forms = residual, residual * np.exp(-1j * np.angle(signal))
    smooth = max((_correlation(form, *pairs) for form in forms for pairs in neighbours), default=0.0)
    return Structure(max(smooth, 0.0), max(float(uneven), 1.0))


def echo_share(residual: Array, placements: Array, samples_per_mode: float) -> float:
    """The share of a residual that runs along the scan like a wave, or zero if a fit of noise could leave as much.

    Unlike ``smooth``, it shows at steps of half a wavelength: a wave from any direction turns by the same angle from
    one placement to the next as from that to the third.
    """
    step = int(np.bincount(placements).max())
    before, middle, after = residual[: -2 * step], residual[step:-step], residual[2 * step :]
    products = before * after * middle.conj() ** 2
    square = (products.real.sum() - _SIGNIFICANT * np.linalg.norm(products)) / (np.sum(np.abs(residual) ** 4) + 1e-300)
    # A fit takes some directions out of the noise, so that the rest travels too.
    left_by_fit = 2 / max(samples_per_mode - 1, 1) ** 2
    return float(np.sqrt(square)) if square > _HARDLY_TRAVELLING + left_by_fit else 0.0


def is_smoother(problem: Problem, residual: Array, references: Array) -> bool:
    """Whether neighbours share more of a residual than they do in rows of what the same fit leaves of white noise.

    A fit with many unknowns makes neighbours opposed, so this shows a smooth error that ``smooth`` misses.
    """
    for rows, neighbours in zip(problem.rows, problem.neighbours or (), strict=False):
        values = np.vstack([residual[rows], references[:, rows]])
        for first, second in neighbours:
            ours, *others = np.vecdot(values[:, first], values[:, second]).real / np.vecdot(values, values).real
            if ours > np.mean(others) + _BEYOND_REFERENCES * np.std(others, ddof=1):
                return True
    return False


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
