"""The instrument as it is estimated so far, and the likelihood that goes with it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xnfft._solvers.arrays import to_host
from xnfft._solvers.calibration.likelihood import LEFT_OUT, ImperfectSamples
from xnfft._solvers.groups import Groups
from xnfft._solvers.problem import Problem, consecutive
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.survey.products import squares
from xnfft._solvers.terms import Effect, Exclusion, Local, Shared, View, kept_despite
from xnfft._util.types import Array

# A gradient that is off by this share is good enough for errors that are small themselves.
_HARDLY_MOVED = 0.01


class LocalError(NamedTuple):
    """The size, what each coefficient adds to the data at a size of one, and the coefficients in units of the size."""

    size: float
    columns: sparse.csc_array
    coefficients: Array

    def resized(self, size: float) -> "LocalError":
        return LocalError(size, self.columns, self.coefficients * self.size / size)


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

    @cached_property
    def ports(self) -> Array:
        """For each sample, its place among those of its placement."""
        labels = self.placements.labels
        order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
        ports = np.empty_like(order)
        ports[order] = np.arange(order.size) - np.repeat(np.cumsum(counts) - counts, counts)
        return ports

    def gradient(self, unknowns: Callable[[], Array], signal: Array) -> Array:
        """That of a signal in space. It is costly, so it is kept while the signal hardly moves."""
        if self._last is not None:
            before, gradient = self._last
            turn = np.exp(1j * np.angle(np.vdot(before, signal)))
            if np.linalg.norm(signal - turn * before) < _HARDLY_MOVED * np.linalg.norm(signal):
                return turn * gradient
        self._last = signal, self.terms.gradient(unknowns())
        return self._last[1]

    def unmoved(self, data: Array, effect: Effect, view: View) -> Array:
        """The samples that the probes would have read where they were recorded, so that the operator can stay.

        Most of a shift is a turn of phase, which is far from linear. So that is undone as a gain, which holds for
        antennas near this one too, and only the rest is subtracted.
        """
        shift, rotation = (np.broadcast_to(own, (data.size, 3)) for own in (effect.shift, effect.rotation))
        unknowns = view.find_unknowns()
        here, there = self.problem.operator @ unknowns, self.terms.moved(unknowns, shift, rotation)
        placements = self.placements
        flow = placements.total((view.signal.conj() * view.gradient).imag)
        waves = flow / (placements.total(squares(view.signal)) + 1e-300)
        # Near a null the phase may turn at any rate, which no wave does.
        lengths = np.linalg.norm(waves, axis=0) + 1e-300
        waves *= np.minimum(np.median(lengths) / lengths, 1)
        delay = np.exp(1j * np.sum(placements.each(waves) * shift.T, axis=0))
        return data / delay - (there / delay - here) * self.problem.turns(data * view.kept, there).conj()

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
    """``shared`` has each part's unknowns. An empty mask in ``left_out`` says that its reason has been looked into.

    Attributes
    ----------
    gain, corrected
        For each sample: what the shared errors multiplied it by, and its value without them.
    beyond_linear
        What the local errors add to the data besides their columns.
    """

    scan: Scan
    gain: Array
    corrected: Array
    shared: Mapping[Shared, Array] = field(default_factory=dict)
    local: Mapping[Local, LocalError] = field(default_factory=dict)
    left_out: Mapping[Exclusion, Array] = field(default_factory=dict)
    beyond_linear: Array | float = 0.0

    @classmethod
    def flawless(cls, problem: Problem) -> "Instrument":
        return cls(Scan(problem), np.ones(problem.data.size, complex), problem.data)

    @property
    def perfect(self) -> bool:
        return not (self.shared or self.local) and bool(self.kept.all())

    @property
    def runaway(self) -> bool:
        """Whether the corrections add more than the samples hold. They follow the fit, so they can feed on it."""
        before = np.abs(self.scan.problem.data / self.gain)
        return not np.linalg.norm(np.abs(self.corrected - self.beyond_linear) - before) < np.linalg.norm(before)

    def with_errors(self, shared: Mapping[Shared, Array], view: View) -> "Instrument":
        """With these shared errors, as they act on a fit."""
        if not (shared or self.shared):
            return self
        effects = [Effect(), *(part.effect(values, view) for part, values in shared.items())]
        effect, data = Effect(*map(sum, zip(*effects, strict=True))), self.scan.problem.data
        gain = np.exp(effect.log_gain + 0 * data)
        corrected = (data - effect.offset) / gain
        if np.any(effect.shift) or np.any(effect.rotation):
            corrected = self.scan.unmoved(corrected, effect, view)
        return replace(self, gain=gain, corrected=corrected, shared=shared)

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
        """With the local errors' columns taken at a new fit."""
        local = {part: own._replace(columns=self.scan.local_columns(part, view)) for part, own in self.local.items()}
        if not local or self.scan.brief.all():
            return replace(self, local=local, beyond_linear=0.0)
        # A placement that is off along the wave's path turns its samples, which a column does only to first order.
        signal, placements = view.signal * view.turn.conj(), self.scan.placements
        added = sum(own.columns @ (own.size * own.coefficients) for own in local.values())
        angles = placements.each(placements.total((signal.conj() * added).imag) / placements.total(squares(signal)))
        beyond = signal * (np.exp(1j * angles) - 1 - 1j * angles)
        return replace(self, local=local, beyond_linear=beyond)


def in_noise_units(columns: sparse.sparray, frame: Frame) -> sparse.csc_array:
    return sparse.csc_array(sparse.diags_array(np.broadcast_to(to_host(frame.scale), columns.shape[0])) @ columns)
