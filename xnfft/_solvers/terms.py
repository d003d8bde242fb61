"""The errors that an instrument may have, as the solver sees them. Each term consists of one or more parts.

sample = gain · signal(true position) · exp(j·group phase) + offset + discrepancy + noise
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xnfft._util.types import Array

# The logarithm of the odds at which a part is fitted. Chance alone seldom gives a third of it.
DECISIVE = 12.0


@dataclass(frozen=True, eq=False)
class View:
    """A fit as a term sees it, with a value for each sample, in the samples' unit.

    Attributes
    ----------
    measured
        The samples after the shared corrections, turned to the phase of the ``signal``.
    turn, gain
        The factors by which they were turned, and divided.
    spread
        The scatter to expect of ``measured - signal`` from noise.
    kept
        Which samples count in the fit.
    redundancy
        The share of the noise's power that a fit leaves in its residual.
    find_unknowns, find_gradient
        Give the sources, and the change of the signal for each metre that the probe moves along x, y and z.
    """

    signal: Array
    measured: Array
    turn: Array
    gain: Array
    spread: Array
    kept: Array
    redundancy: float
    find_unknowns: Callable[[], Array]
    find_gradient: Callable[[], Array]

    @cached_property
    def gradient(self) -> Array:
        return self.find_gradient()


class Effect(NamedTuple):
    """What an error does to each sample: a logarithmic gain, an offset after that gain, and a motion of the probe.

    The motion is a shift in metres and a rotation vector in radians, each of shape (sample, 3).
    """

    log_gain: Array | float = 0.0
    offset: Array | float = 0.0
    shift: Array | float = 0.0
    rotation: Array | float = 0.0


class Winding(NamedTuple):
    """Each sample's angle round an axis, and the phase of each class that a field exp(j·angle) looks like."""

    angles: Array
    steps: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Part(ABC):
    """Sizes are standard deviations: the ``typical`` one of real instruments, and the one that the user has ``stated``.

    A part that is ``forced`` is fitted whether or not the samples give evidence for it.
    """

    term: str
    name: str
    typical: float = 0.0
    stated: float | None = None
    forced: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Shared(Part):
    """An error that many samples share, with some real unknowns.

    Attributes
    ----------
    shapes
        Each is a root of the covariance that the unknowns may have, at a size of one. The samples choose among them.
        A stated size goes with the first.
    corrected
        False for the discrepancy, which is always in the model and never taken out of the samples.
    physical
        For a part of the discrepancy: whether it follows from a cause, so that what it explains leaves no doubt.
    common
        Whether all frequencies and beams of one pass have the same unknowns.
    held
        Whether it is known from other samples, and corrected without a fit. Its unknowns are what is left open.
    settled
        The further evidence that it needs, since to fit it is to overrule what several fits have agreed on.
    most
        For an unknown that cannot be negative: its largest value.
    surprise
        The logarithm of the number of parts that this one was picked from.
    leader
        A part that seldom comes without this one. If that is fitted, so is this.
    classes
        For gains whose phases add up along a scan, and so need a start of their own: which of them each sample has.
    winding
        For such phases, on a scan that goes round an axis.
    """

    shapes: Sequence[Array]
    corrected: bool = True
    physical: bool = False
    common: bool = False
    held: bool = False
    settled: float = 0.0
    most: float | None = None
    surprise: float = 0.0
    leader: "Shared | None" = None
    classes: Array | None = None
    winding: Winding | None = None

    @property
    def count(self) -> int:
        return len(self.shapes[0])

    @abstractmethod
    def changes(self, view: View) -> Array:
        """A row for each unknown: what one unit of it adds to the signal, to first order."""

    @abstractmethod
    def effect(self, values: Array, view: View) -> Effect:
        """That of some values of the unknowns, to all orders."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Local(Part):
    """An error that is drawn anew for each placement."""

    @abstractmethod
    def changes(self, view: View) -> Array:
        """A row for each component of the error: what one unit of it adds to the signal."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Exclusion(Part):
    """A reason to leave samples out. It is ``certain`` if a wrong fit cannot make it up."""

    certain: bool = False

    @abstractmethod
    def left_out(self, view: View, before: Array | None, doubt: Array) -> Array:
        """A mask, given the last one. ``doubt`` is the variance that the discrepancy adds to each sample's."""


def kept_despite(left_out: Mapping[Exclusion, Array], samples: int) -> Array:
    return ~np.any([np.zeros(samples, dtype=bool), *left_out.values()], axis=0)


@dataclass(frozen=True, eq=False)
class Terms:
    """All that may be fitted to one problem.

    Attributes
    ----------
    placements
        For each sample, the number of the probe's placement at which it was taken, in the order of time.
    gradient
        From the unknowns to the signal's gradient in space, of shape (3, sample).
    moved
        From the unknowns, and the shift and the rotation of each sample's probe, to the signal there.
    propose
        Gives further parts, which only a residual can suggest.
    discrepancy
        The rms size of that which the range has shown elsewhere.
    """

    parts: Sequence[Part]
    placements: Array
    gradient: Callable[[Array], Array]
    moved: Callable[[Array, Array, Array], Array]
    propose: Callable[[View], Sequence[Shared]] = lambda view: ()
    discrepancy: float = 0.0


class Estimated(NamedTuple):
    """The unknowns of a shared part, or the size of a local one, with their covariance."""

    values: Array
    covariance: Array


@dataclass(frozen=True)
class Known:
    """What other fits have shown of the same instrument.

    Attributes
    ----------
    parts
        By term and name: the unknowns, or None where the error is absent.
    overruling
        The further evidence with which one fit overrules them.
    discrepancy
        The rms size of theirs.
    """

    parts: Mapping[tuple[str, str], Estimated | None] = field(default_factory=dict)
    overruling: float = 0.0
    discrepancy: float = 0.0


@dataclass(frozen=True)
class Calibration:
    """What was found of the instrument.

    Attributes
    ----------
    gain, corrected
        For each sample: what the instrument multiplied it by, and its value without the shared errors.
    hidden
        The parts that the samples cannot show, wholly or in part.
    suspected
        Those with some evidence, but too little for a correction.
    discrepancy
        The rms size of the errors that no term describes, relative to the signal.
    variance, unevenness
        In noise variances: that under which evidence counts, and that of the noise where the signal is.
    shown
        What the fit says of the errors that other fits may share, if it has looked.
    standing_waves
        Their rms size relative to the signal, if there is decisive evidence for them.
    settled, signal
        If anything was fitted: the corrected samples without the local errors too, and the fit.
    """

    gain: Array
    corrected: Array
    fitted: Mapping[Part, Estimated] = field(default_factory=dict)
    left_out: Mapping[Exclusion, Array] = field(default_factory=dict)
    hidden: Sequence[Part] = ()
    suspected: Sequence[Part] = ()
    discrepancy: float = 0.0
    variance: float = 1.0
    unevenness: float = 1.0
    shown: Any = None
    standing_waves: float = 0.0
    settled: Array | None = None
    signal: Array | None = None

    @property
    def kept(self) -> Array:
        return kept_despite(self.left_out, self.corrected.size)
