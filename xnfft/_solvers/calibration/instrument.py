"""The instrument as it is estimated so far, and the likelihood that goes with it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from xnfft._solvers.arrays import to_host
from xnfft._solvers.calibration.likelihood import LEFT_OUT, ImperfectSamples
from xnfft._solvers.groups import Groups
from xnfft._solvers.problem import Problem, consecutive
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.survey.products import squares
from xnfft._solvers.terms import Exclusion, Local, Shared, View, kept_despite
from xnfft._util.types import Array

# A gradient that is off by this share is good enough for errors that are small themselves.
_HARDLY_MOVED = 0.01


class SharedError(NamedTuple):
    """The unknowns, a root of their prior covariance, and the part's effects on gain and offset as last linearised."""

    values: Array
    root: Array
    effects: tuple[Array | complex, Array | float]


class LocalError(NamedTuple):
    """The size, what each coefficient adds to the data at a size of one, and the coefficients in units of the size."""

    size: float
    columns: sparse.csc_array
    coefficients: Array


class Scan:
    """How a problem's samples fall into groups and placements."""

    def __init__(self, problem: Problem) -> None:
        assert problem.terms is not None
        self.problem, self.terms = problem, problem.terms
        self._last: tuple[Array, Array] | None = None
        self.groups = Groups(problem.groups, problem.group_count)
        self.placements = Groups(self.terms.placements, int(self.terms.placements.max()) + 1)

    @cached_property
    def brief(self) -> Array:
        """For each sample, whether its group lies within one placement."""
        placement = np.empty(self.groups.count, dtype=int)
        placement[self.groups.labels] = self.placements.labels
        strays = self.groups.total(1.0 * (placement[self.groups.labels] != self.placements.labels))
        return strays[self.groups.labels] == 0

    def gradient(self, frame: Frame, y: Any, signal: Array) -> Array:
        """That of a point's signal in space. It is costly, so it is kept while the signal hardly moves."""
        if self._last is not None:
            before, gradient = self._last
            turn = np.exp(1j * np.angle(np.vdot(before, signal)))
            if np.linalg.norm(signal - turn * before) < _HARDLY_MOVED * np.linalg.norm(signal):
                return turn * gradient
        self._last = signal, self.terms.gradient(frame.unknowns(y, rough=True)[:, 0])
        return self._last[1]

    def local_columns(self, part: Local, view: View) -> sparse.csc_array:
        """A column for each component of each placement, as it adds to the data.

        What only turns a group that lies within the placement is left out: its phase is free anyway.
        """
        changes, signal = part.changes(view), view.signal
        turns = self.groups.total((signal.conj() * changes).imag) / (self.groups.total(squares(signal)) + 1e-300)
        changes = (changes - 1j * self.brief * self.groups.each(turns) * signal) * view.turn.conj()
        components, size = changes.shape
        columns = self.placements.labels * components + np.arange(components)[:, None]
        entries = (changes.ravel(), (np.tile(np.arange(size), components), columns.ravel()))
        return sparse.csc_array(entries, shape=(size, components * self.placements.count))


@dataclass(frozen=True, eq=False)
class Instrument:
    """``beyond_linear`` is what the local errors add to the data besides their columns."""

    scan: Scan
    shared: Mapping[Shared, SharedError] = field(default_factory=dict)
    local: Mapping[Local, LocalError] = field(default_factory=dict)
    left_out: Mapping[Exclusion, Array] = field(default_factory=dict)
    beyond_linear: Array | float = 0.0

    @property
    def perfect(self) -> bool:
        return not (self.shared or self.local or self.left_out)

    @property
    def runaway(self) -> bool:
        """Whether the corrections add more than the samples hold. They follow the fit, so they can feed on it."""
        data = self.scan.problem.data / self.gain
        return not np.linalg.norm(self.corrected - self.beyond_linear - data) < np.linalg.norm(data)

    @cached_property
    def gain(self) -> Array:
        logarithms = [own.effects[0] * (part.pattern @ own.values) for part, own in self.shared.items()]
        return np.exp(sum(logarithms, np.zeros(self.scan.problem.data.size, dtype=complex)))

    @cached_property
    def corrected(self) -> Array:
        offsets = [own.effects[1] * (part.pattern @ own.values) for part, own in self.shared.items()]
        return self.scan.problem.data / self.gain - sum(offsets)

    @cached_property
    def kept(self) -> Array:
        return kept_despite(self.left_out, self.scan.problem.data.size)

    @property
    def local_parts(self) -> dict[Local, slice]:
        """Where each part's coefficients stand among all."""
        return dict(zip(self.local, consecutive([own.coefficients.size for own in self.local.values()]), strict=True))

    def local_columns(self, frame: Frame, without: Local | None = None) -> sparse.csc_array | None:
        """For coefficients of unit variance, in units of the noise."""
        columns = [own.size * own.columns for part, own in self.local.items() if part is not without]
        return in_noise_units(sparse.hstack(columns), frame) if columns else None

    def likelihood(self, frame: Frame) -> ImperfectSamples:
        guess = np.concatenate([np.zeros(0), *(own.coefficients for own in self.local.values())])
        data = (self.corrected - self.beyond_linear) * to_host(frame.scale)
        weights, lasting = np.where(self.kept, 1.0, LEFT_OUT), not self.scan.brief.all()
        return ImperfectSamples(frame, data, weights, self.local_columns(frame), guess, lasting)

    def linearised(self, view: View) -> "Instrument":
        """With every effect taken at a new fit."""
        shared = {part: own._replace(effects=part.effects(view)) for part, own in self.shared.items()}
        local = {part: own._replace(columns=self.scan.local_columns(part, view)) for part, own in self.local.items()}
        if not local or self.scan.brief.all():
            return replace(self, shared=shared, local=local, beyond_linear=0.0)
        # A placement that is off along the wave's path turns its samples, which a column does only to first order.
        signal, placements = view.signal * view.turn.conj(), self.scan.placements
        added = sum(own.columns @ (own.size * own.coefficients) for own in local.values())
        angles = placements.each(placements.total((signal.conj() * added).imag) / placements.total(squares(signal)))
        beyond = signal * (np.exp(1j * angles) - 1 - 1j * angles)
        return replace(self, shared=shared, local=local, beyond_linear=beyond)


def in_noise_units(columns: sparse.sparray, frame: Frame) -> sparse.csc_array:
    return sparse.csc_array(sparse.diags_array(np.broadcast_to(to_host(frame.scale), columns.shape[0])) @ columns)
