"""Formulations that use measured phases. Pairs join the strongest sample of a group with each of its others."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from xnfft._solvers.methods.algebra import pseudo_inverse
from xnfft._solvers.methods.costs import TINY, positive, power_misfit, through_phase
from xnfft._solvers.methods.model import ScaledModel, phase_of
from xnfft._solvers.optimize.formulation import Formulation
from xnfft._solvers.problem import Block
from xnfft._util.errors import check_choice
from xnfft._util.types import Array

# The factors c of the combinations yᵢ + c·yⱼ.
COMBINATIONS = {"f1": (1,), "f2": (-1j,), "f3": (1, -1j), "6.6": (1, 1j)}
NORMALIZATIONS = ("measured", "fitted")


def _scattered(size: int, *contributions: tuple[Array, Array]) -> Array:
    total = np.zeros(size, dtype=complex)
    for rows, values in contributions:
        np.add.at(total, rows, values)
    return total


def with_combinations(model: ScaledModel, combinations: str = "f3") -> ScaledModel:
    """The taller problem of Paulus (6.6), whose magnitudes hold the phase differences."""
    identity = sparse.eye_array(model.size, format="csr")
    first, second = identity[np.minimum(*model.pairs)], identity[np.maximum(*model.pairs)]
    rows = sparse.vstack([identity, *(first + factor * second for factor in COMBINATIONS[combinations])], "csr")
    block = Block(Block(rows).operator @ model.operator)
    data, groups = rows @ model.data, np.arange(rows.shape[0])
    return replace(model, block=block, data=data, groups=groups, invert=lambda: pseudo_inverse(block, model.weight()))


class LinearCombinations(Formulation):
    """The magnitudes of sums of coherent samples. Add it to :class:`MagnitudeFit`.

    ``combinations`` is ``"f1"`` (yᵢ + yⱼ), ``"f2"`` (yᵢ − j·yⱼ) or ``"f3"`` (both) of Knapp 2017, or ``"6.6"`` of
    Paulus (yᵢ + yⱼ and yᵢ + j·yⱼ). ``exponent`` is as for :class:`MagnitudeFit`.
    """

    needs = "phase differences"

    def __init__(self, combinations: str = "f3", exponent: float = 1.0) -> None:
        check_choice(combinations, COMBINATIONS, "combinations")
        self.combinations, self.exponent = combinations, positive(exponent, "exponent")

    @property
    def quartic(self) -> bool:  # type: ignore[override]
        return self.exponent == 1

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        i, j, total, shares = np.minimum(*samples.pairs), np.maximum(*samples.pairs), 0.0, []
        for factor in COMBINATIONS[self.combinations]:
            goal = np.abs(samples.data[i] + factor * samples.data[j])
            cost, gradient = power_misfit(signal[i] + factor * signal[j], goal, self.exponent, samples.size)
            total += cost
            shares += [(i, gradient), (j, np.conj(factor) * gradient)]
        return total, _scattered(samples.size, *shares)


class ConjugateProducts(Formulation):
    """‖yᵢ·yⱼ* − bᵢ·bⱼ*‖², the f4 of Knapp 2017. Add it to :class:`MagnitudeFit`."""

    needs = "phase differences"
    quartic = True

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        i, j = samples.pairs
        error = signal[i] * signal[j].conj() - samples.data[i] * samples.data[j].conj()
        gradient = _scattered(samples.size, (i, error * signal[j]), (j, error.conj() * signal[i]))
        return np.vdot(error, error).real / samples.size, gradient / samples.size


class PhaseDifferences(Formulation):
    """‖yⱼ·yᵢ*/(|yⱼ|·g) − exp(j∠(bⱼ·bᵢ*))‖², Paulus (A.40).

    With ``normalization="measured"`` g is |bᵢ|. With ``"fitted"`` it is |yᵢ|, and no magnitude is used.
    """

    needs = "phase differences"

    def __init__(self, normalization: str = "measured") -> None:
        check_choice(normalization, NORMALIZATIONS, "normalization")
        self.normalization = normalization

    @property
    def scale_free(self) -> bool:  # type: ignore[override]
        return self.normalization == "fitted"

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        i, j = (rows[samples.data[samples.pairs[1]] != 0] for rows in samples.pairs)
        divisor = (np.abs(signal[i]) if self.scale_free else samples.magnitudes[i]) + TINY
        first, second = signal[i] / divisor, phase_of(signal[j])
        error = second * first.conj() - phase_of(samples.data[j] * samples.data[i].conj())
        by_first = error.conj() * second
        by_first = through_phase(signal[i], by_first) if self.scale_free else by_first / divisor
        gradient = _scattered(samples.size, (i, by_first), (j, through_phase(signal[j], error * first)))
        return np.vdot(error, error).real / samples.size, gradient / samples.size


class PhaseOnly(Formulation):
    """‖exp(j∠Ax) − exp(j∠b)‖², Paulus (A.61)."""

    needs = "full phase"
    scale_free = True

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        error = (phase_of(signal) - phase_of(samples.data)) * (samples.data != 0)
        return np.vdot(error, error).real / samples.size, through_phase(signal, error) / samples.size


class LeastSquares(Formulation):
    """‖Ax − b‖², Paulus (4.4)."""

    needs = "full phase"
    quartic = True

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        error = signal - samples.data
        return np.vdot(error, error).real / samples.size, error / samples.size
