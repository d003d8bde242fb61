"""Formulations on magnitudes, and penalties. A misfit is a sum of squares divided by the number of samples."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from xnfft._solvers.methods.model import ScaledModel, phase_of
from xnfft._solvers.optimize.formulation import Formulation
from xnfft._solvers.problem import Block
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Operator

# Keeps quotients finite where a signal passes through zero; the data has an RMS value of 1.
TINY = 1e-30


def positive(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number; got {value!r}.")
    return float(value)


def powers(signal: Array, exponent: float) -> tuple[Array, Array]:
    """|signal|^(2·exponent), and its derivative by the conjugate signal."""
    squares = signal.real**2 + signal.imag**2
    if exponent == 1:
        return squares, signal
    raised = squares**exponent
    return raised, exponent * raised / (squares + TINY) * signal


def power_misfit(signal: Array, magnitudes: Array, exponent: float, count: int) -> tuple[float, Array]:
    raised, slope = powers(signal, exponent)
    error = raised - magnitudes ** (2 * exponent)
    return float(error @ error) / count, 2 / count * error * slope


def through_phase(signal: Array, gradient: Array) -> Array:
    """The chain rule from a gradient by signal/|signal| to one by the signal."""
    unit = phase_of(signal)
    return 1j * unit * (unit.conj() * gradient).imag / (np.abs(signal) + TINY)


def outside_range(coherent: Array, samples: ScaledModel) -> tuple[float, Array]:
    """‖(I − A·A⁺)·b‖², written so that it takes one projection."""
    rest = (coherent - samples.project(coherent)) / samples.size
    return float(np.vdot(coherent, rest).real), rest


class MagnitudeFit(Formulation):
    """‖|Ax|²ᵖ − |b|²ᵖ‖², Paulus (5.16). ``exponent`` is p: 1 fits powers and 0.5 fits magnitudes."""

    def __init__(self, exponent: float = 1.0) -> None:
        self.exponent = positive(exponent, "exponent")

    @property
    def quartic(self) -> bool:  # type: ignore[override]
        return self.exponent == 1

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        return power_misfit(signal, samples.magnitudes, self.exponent, samples.size)


class ScaleInvariant(Formulation):
    """‖c·|Ax|²ᵖ − |b|²ᵖ‖² with the best factor c, Paulus (5.30). ``exponent`` is p."""

    scale_free = True

    def __init__(self, exponent: float = 1.0) -> None:
        self.exponent = positive(exponent, "exponent")

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        (raised, slope), goal = powers(signal, self.exponent), samples.magnitudes ** (2 * self.exponent)
        factor = goal @ raised / (raised @ raised)
        error = factor * raised - goal
        # The cost is stationary in the factor, so that its derivative drops out.
        return error @ error / samples.size, 2 * factor / samples.size * error * slope


class CosineSimilarity(Formulation):
    """(1 − χ^power)², where χ is the cosine between |Ax|²ᵖ and |b|²ᵖ, Paulus (5.67). ``exponent`` is p."""

    scale_free = True

    def __init__(self, exponent: float = 1.0, power: float = 1.0) -> None:
        self.exponent, self.power = positive(exponent, "exponent"), positive(power, "power")

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        (raised, slope), goal = powers(signal, self.exponent), samples.magnitudes ** (2 * self.exponent)
        length = np.linalg.norm(raised)
        apart = raised / length - goal / np.linalg.norm(goal)
        # From the distance of the unit vectors, 1 − χ keeps its digits as χ nears 1.
        gap = min(apart @ apart / 2, 1 - 1e-15)
        error = -np.expm1(self.power * np.log1p(-gap))
        by_gap = 2 * error * self.power * (1 - gap) ** (self.power - 1)
        return error**2, by_gap * (apart - gap * raised / length) / length * slope


class PhaseInvariant(Formulation):
    """‖Ax − |b|·exp(j∠Ax)‖², Paulus (A.35)."""

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        error = signal - samples.magnitudes * phase_of(signal)
        return np.vdot(error, error).real / samples.size, error / samples.size


class ProjectorSources(Formulation):
    """‖(A·A⁺ − I)·|b|·exp(j∠Ax)‖², Paulus (5.43)."""

    scale_free = True

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        cost, gradient = outside_range(samples.magnitudes * phase_of(signal), samples)
        return cost, through_phase(signal, samples.magnitudes * gradient)


class SpatialDerivative(Formulation):
    """‖∂|Ax|/∂r − ∂|b|/∂r‖², Paulus (5.54), relative to the RMS value of the measured derivatives.

    Parameters
    ----------
    derivatives
        The measured derivatives of the magnitudes, of shape (direction, sample). NaN is a missing one.
    operator
        The derivative of A (Paulus 2.48): its rows for each direction in turn, as a matrix or ``LinearOperator``.
    """

    def __init__(self, derivatives: Any, operator: Operator) -> None:
        self.derivatives, self.operator = np.atleast_2d(np.asarray(derivatives, dtype=float)), operator
        self._known = np.isfinite(self.derivatives)
        if not self.derivatives[self._known].any():
            raise InputError("derivatives is all zero or NaN, so there is nothing to fit.")

    def evaluate(self, x: Array, samples: ScaledModel) -> tuple[float, Array]:
        shape = (self.derivatives.size, samples.basis.shape[0])
        if self.derivatives.shape[1:] != (samples.size,) or self.operator.shape != shape:
            raise InputError(
                f"derivatives must have the shape (direction, {samples.size}), and their operator {shape}; "
                f"got {self.derivatives.shape} and {self.operator.shape}."
            )
        operator, signal = Block(self.operator).operator @ samples.basis, samples.operator @ x
        slopes, unit = (operator @ x).reshape(self.derivatives.shape), phase_of(signal)
        error = np.where(self._known, (slopes * unit.conj()).real - self.derivatives, 0)
        weighted = error / np.sum(self.derivatives[self._known] ** 2)
        by_signal = through_phase(signal, np.sum(weighted * slopes, axis=0))
        gradient = operator.rmatvec((weighted * unit).ravel()) + samples.operator.rmatvec(by_signal)
        return float(np.sum(weighted * error)), gradient


class MagnitudeDifferences(Formulation):
    """Paulus (5.54) with the same finite differences on both sides, so that it holds at any sample spacing."""

    def __init__(self, differences: sparse.sparray) -> None:
        self.differences, self._transposed = differences, differences.T

    def misfit(self, signal: Array, samples: ScaledModel) -> tuple[float, Array]:
        error = self.differences @ (np.abs(signal) - samples.magnitudes)
        return error @ error / samples.size, (self._transposed @ error) * phase_of(signal) / samples.size


class L2(Formulation):
    """‖x‖². Beside :class:`LeastSquares`, its weight is Tikhonov's, relative to the largest squared singular value."""

    quartic = True

    def evaluate(self, x: Array, samples: ScaledModel) -> tuple[float, Array]:
        return float(np.linalg.norm(x) ** 2), x


class L1(Formulation):
    """Σ|x|, which favours few sources. Its corner is rounded over ``smoothing``; ‖x‖ is of order 1."""

    def __init__(self, smoothing: float = 1e-4) -> None:
        self.smoothing = positive(smoothing, "smoothing")

    def evaluate(self, x: Array, samples: ScaledModel) -> tuple[float, Array]:
        sizes = np.hypot(np.abs(x), self.smoothing)
        return float(np.sum(sizes - self.smoothing)), x / (2 * sizes)
