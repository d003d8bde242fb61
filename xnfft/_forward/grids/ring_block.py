"""A ring grid as the solver sees it: the modes of the hull, and the way from these back to the antenna's sources."""

from collections.abc import Callable

import numpy as np

from xnfft._forward.grids.box_modes import BoxModes
from xnfft._forward.grids.ring_modes import RingModes
from xnfft._forward.grids.ring_operator import RingOperator
from xnfft._solvers.problem import Block
from xnfft._solvers.spectrum import Spectrum
from xnfft._solvers.survey.products import squares
from xnfft._util.types import Array

# A projection ends when it has less to gain than this share of the noise in the fit, or for errors, of themselves.
_SHARE_OF_NOISE = 0.1
_SHARE_OF_ERROR = 0.05
_MOST_STEPS = 60
_WORTH_RAISING = 10.0
# The part of an antenna that the scan cannot see costs as much as a fit, so few are drawn: so many, in so many steps.
# Without a start, one draw gets the steps of several, since its error falls only as fast as they grow.
_UNSEEN_WITH_START, _UNSEEN_WITHOUT = (2, 30), (1, 100)
# Relative to the largest singular value: what single precision resolves.
_RESOLVED = 1e-6


class RingBlock(Block):
    """The hull radiates more fields than the sources. Projecting onto these rejects the noise and echoes in the rest.

    ``precondition`` stands for (AᴴA + λ)⁻¹ on columns. ``balance`` weights the samples in the projection.
    ``match`` gives the sources of columns of far fields, from which the projection then starts.
    """

    def __init__(
        self,
        operator: RingOperator,
        modes: RingModes,
        precondition: Callable[[Array, float], Array],
        balance: Array | None = None,
        match: Callable[[Array, float], Array] | None = None,
    ) -> None:
        super().__init__(operator)
        self.factorised, self.spectrum = True, Spectrum(modes, modes.s, np.empty((0, 0)))
        self._precondition, self._balance = precondition, 1.0 if balance is None else balance[:, None]
        self._modes, self._match = modes, match

    @classmethod
    def for_box(cls, operator: RingOperator, modes: RingModes, box: BoxModes) -> "RingBlock":
        def match(fields: Array, weight: float) -> Array:
            return box.precondition(operator.pattern.adjoint(box.weights * fields), weight)

        return cls(operator, modes, box.precondition, match=match)

    @classmethod
    def for_waves(cls, operator: RingOperator, modes: RingModes, prior: Array) -> "RingBlock":
        """Spherical waves are orthogonal over evenly weighted samples."""
        powers = (prior[:, None] / prior.max() * modes.s[modes.s.size // 4]) ** 2
        return cls(operator, modes, lambda columns, weight: columns / (powers + weight), _balance(modes))

    @classmethod
    def for_dipoles(cls, operator: RingOperator, modes: RingModes) -> "RingBlock":
        return cls(operator, modes, lambda columns, _: columns, _balance(modes))

    def unknowns(self, amplitudes: Array, weight: float, *, rough: bool = False) -> Array:
        weight = self._resolved(weight)
        start = self._start(amplitudes, weight)
        if rough and start is not None:
            return start
        signal = self._modes @ np.pad(amplitudes, ((0, self._modes.shape[1] - len(amplitudes)), (0, 0)))
        if start is not None:
            # To the sources, whatever else the hull has taken in is noise, which they should not strain to follow.
            rejected = np.mean(squares(signal - self.operator @ start))
            raised = rejected * np.sum(self._modes.s**2) / (np.sum(squares(amplitudes)) + 1e-300)
            if raised > _WORTH_RAISING * weight:
                weight, start = raised, self._start(amplitudes, raised)
        return self._projected(signal, start, weight, _MOST_STEPS, rough)

    def _resolved(self, weight: float) -> float:
        return max(weight, (_RESOLVED * self._modes.s[0]) ** 2)

    def _start(self, amplitudes: Array, weight: float) -> Array | None:
        return None if self._match is None else self._match(self._modes.far_field(amplitudes), weight).astype(complex)

    def unseen(self, sources: Array, modes: int, weight: float) -> Array:
        count, steps = _UNSEEN_WITHOUT if self._match is None else _UNSEEN_WITH_START
        drawn, weight = sources[:, :count], self._resolved(weight)
        signal = self.operator @ drawn
        start = self._start((self._modes.H @ signal)[:modes], weight)
        hidden = drawn - self._projected(signal, start, weight, steps, rough=False)
        mixes = np.exp(
            2j * np.pi * np.outer(np.arange(hidden.shape[1]), np.arange(sources.shape[1])) / sources.shape[1]
        )
        return hidden @ mixes / np.sqrt(hidden.shape[1])

    def _projected(self, signal: Array, start: Array | None, weight: float, limit: int, rough: bool) -> Array:
        """The regularised least-squares sources of each column, by conjugate gradients."""
        operator, unknowns = self.operator, np.zeros((self.shape[1], signal.shape[1]), dtype=complex)
        if start is not None:
            unknowns, signal = start, signal - operator @ start
        direction, previous, total = 0.0, 1.0, 0.0
        for step in range(1, limit + 1):
            gradient = operator.rmatmat(self._balance * signal) - weight * unknowns
            smoothed = self._precondition(gradient, weight)
            size = np.sum((gradient.conj() * smoothed).real, axis=0)
            direction, previous = smoothed + size / previous * direction, np.maximum(size, 1e-300)
            image = operator.matmat(direction)
            curvature = np.sum(self._balance * squares(image), axis=0) + weight * squares(direction).sum(axis=0)
            length = size / (curvature + 1e-300)
            unknowns += length * direction
            signal = signal - length * image
            # Where the steps are slow, about as much is still to come as that many more would gain.
            gain = length * size
            total += gain
            # At the weight that the evidence chose, λ‖z‖² is the energy of the noise in the fit.
            enough = _SHARE_OF_ERROR * total if rough else _SHARE_OF_NOISE * weight * squares(unknowns).sum(axis=0)
            if np.sum(step * gain) <= np.sum(enough):
                break
        return unknowns


def _balance(modes: RingModes) -> Array:
    """Weights up to 1 that thin out crowded samples, as at the poles."""
    shares = modes.shares()
    return np.minimum(shares / np.median(shares), 1)
