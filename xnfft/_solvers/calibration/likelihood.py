"""The likelihood of samples from an imperfect instrument. Its image is the signal itself.

The errors of single placements are minimised out for each signal, so they need no place among the unknowns.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from xnfft._solvers.arrays import beside, to_host
from xnfft._solvers.default.likelihood import CLEAR, reward, slope
from xnfft._solvers.freedoms import UNIT_PRIOR, Freedoms
from xnfft._solvers.groups import Groups
from xnfft._solvers.spaces.modal import ModalFrame
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.stacks import real_dots
from xnfft._solvers.survey.products import squares
from xnfft._util.types import Array

# The weight of a sample that is left out. It is not zero, so that a group of such samples still has a phase.
LEFT_OUT = 1e-12
_MOST_ITERATIONS = 3
# In noise variances: the local errors have been found when a step towards them gains less.
_FOUND = 0.05
_TINY = 1e-150


@dataclass(frozen=True, eq=False)
class ImperfectSamples:
    """Arrays are on the host, and in units of the noise.

    Attributes
    ----------
    data
        After the shared corrections.
    local
        What each local error of unit variance adds to the data.
    guess
        Where the search for the local errors begins.
    lasting
        Whether groups span placements, so that local errors trade against their phases.
    """

    frame: Frame
    data: Array
    weights: Array
    local: sparse.csc_array | None
    guess: Array
    lasting: bool

    @property
    def energy(self) -> float:
        return self.frame.energy

    @property
    def unit(self) -> Any:
        return self.frame.scale

    @property
    def row_count(self) -> int:
        return int(self.freedoms.columns.shape[1])

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.frame.space.problem.groups, self.frame.space.group_count)

    @cached_property
    def freedoms(self) -> Freedoms:
        return Freedoms(self.data, self.groups, self.weights, self.local)

    @cached_property
    def local_freedoms(self) -> Freedoms:
        """For the search for the local errors. With the phases held, its steps cannot overshoot."""
        return self.freedoms if self.lasting else Freedoms(self.data, None, self.weights, self.local)

    @cached_property
    def local_adjoint(self) -> sparse.csr_array:
        assert self.local is not None
        return self.local.T.conj()

    def image(self, y: Any, rough: bool = False) -> Any:
        return self.frame.signal(y)

    def gradient(self, y: Any, expected: Any, rough: bool = False) -> Any:
        return self.frame.gradient(y, expected)

    def at(self, image: Any) -> "_Readings":
        return _Readings(self, image)


class Match:
    """The samples, matched to one signal by their groups' phases and their local errors.

    Attributes
    ----------
    errors
        The local errors' coefficients.
    turn
        For each sample, the phase factor that turns it to the signal.
    cost
        The samples' share of the cost.
    """

    def __init__(self, samples: ImperfectSamples, signal: Array) -> None:
        self.samples, self.signal = samples, signal
        self._take(samples.guess)
        for _ in range(_MOST_ITERATIONS if samples.local is not None else 0):
            left = samples.weights * (self.data - self._factors.conj() * signal)
            push = (samples.local_adjoint @ left).real - UNIT_PRIOR * self.errors
            step = samples.local_freedoms.local_solve(push)
            errors, cost = self.errors, self.cost
            if push @ step < _FOUND:
                break
            self._take(errors + step)
            if self.cost > cost:
                self._take(errors + step / 4)

    def _take(self, errors: Array) -> None:
        samples, groups = self.samples, self.samples.groups
        self.errors = errors
        self.data = samples.data if samples.local is None else samples.data - samples.local @ errors
        self.overlaps = groups.total(samples.weights * self.data.conj() * self.signal)
        power = squares(self.overlaps)
        sizes = np.sqrt(power)
        self._factors = groups.each(self.overlaps * slope(power))
        self.turn = np.broadcast_to(groups.each((self.overlaps + _TINY) / (sizes + _TINY)), self.signal.shape)
        self.misfits = samples.weights * squares(self.data * self.turn - self.signal)
        self.cost = float(self.misfits.sum() + np.sum(2 * sizes - reward(power)) + UNIT_PRIOR * (errors @ errors))

    @cached_property
    def pull(self) -> Array:
        """Minus half the gradient of the cost by the signal: the residual, less what the freedoms take up."""
        return self.samples.weights * (self.data * self._factors - self.signal)

    def freedoms_with(self, local: sparse.csc_array | None) -> Freedoms:
        """At this signal, with some columns of local errors as they add to the data."""
        samples = self.samples
        turned = None if local is None else sparse.csc_array(sparse.diags_array(self.turn) @ local)
        groups = None if samples.groups.count == 1 and local is None else samples.groups
        return Freedoms(self.signal, groups, None if samples.weights.min() == 1 else samples.weights, turned)

    @cached_property
    def freedoms(self) -> Freedoms:
        return self.freedoms_with(self.samples.local)


class _Readings:
    def __init__(self, samples: ImperfectSamples, image: Any) -> None:
        self._samples, self._image = samples, image
        self._matches = [Match(samples, row) for row in to_host(image).reshape(-1, image.shape[-1])]

    @cached_property
    def reward(self) -> Any:
        rewards = [self._samples.energy + float(squares(own.signal).sum()) - own.cost for own in self._matches]
        return beside(np.reshape(rewards, self._image.shape[:-2]), self._image)

    @cached_property
    def expected(self) -> Any:
        return self._image + beside(np.reshape([own.pull for own in self._matches], self._image.shape), self._image)

    def curvature(self, along: Any) -> Any:
        """That of the data's own freedoms, which are nearly the signal's, and are factorised once."""
        rows = to_host(along).reshape(len(self._matches), -1)
        turned = rows * np.array([own.turn for own in self._matches]).conj()
        bent = real_dots(turned, self._samples.freedoms.absorbed(turned))
        return beside(bent.reshape(along.shape[:-2]), along)

    def rows(self) -> Any:
        assert isinstance(self._samples.frame, ModalFrame)
        return self._samples.frame.rows(self._matches[0].freedoms.columns)

    def path(self, step: Any, lengths: Any) -> Any:
        return beside(turning_path(self._matches[0], to_host(step)[0], to_host(lengths)), step)


def turning_path(match: Match, step: Array, lengths: Array | float) -> Array:
    """The signal along a step, with each clear group turning and not moving along a tangent."""
    groups, signal = match.samples.groups, match.signal
    power = groups.total(squares(signal))
    angles = groups.each(np.where(power**2 > CLEAR, groups.total((signal.conj() * step).imag) / (power + 1e-300), 0))
    return (signal + lengths * (step - 1j * angles * signal)) * np.exp(1j * lengths * angles)
