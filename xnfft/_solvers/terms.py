"""The errors that an instrument may have, as the solver sees them. Each term consists of one or more parts.

sample = gain · signal · exp(j·group phase) + offset + noise
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xnfft._util.types import Array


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
        The scatter to expect of ``measured - signal``.
    kept
        Which samples count in the fit.
    redundancy
        The share of the noise's power that a fit leaves in its residual.
    find_gradient
        Gives the change of the signal for each metre that the probe moves along x, y and z.
    """

    signal: Array
    measured: Array
    turn: Array
    gain: Array
    spread: Array
    kept: Array
    redundancy: float
    find_gradient: Callable[[], Array]

    @cached_property
    def gradient(self) -> Array:
        return self.find_gradient()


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
    """An error that many samples share. It is ``pattern`` times some real unknowns.

    Attributes
    ----------
    shapes
        Each is a root of the covariance that the unknowns may have, at a size of one. The samples choose among them.
        A stated size goes with the first.
    surprise
        The logarithm of the number of parts that this one was picked from.
    reach
        The largest size of an unknown for which its effects hold.
    negligible
        Beyond this size of an unknown, the caller will mend the geometry and solve again, so a rough estimate will do.
    classes
        For gains whose phases add up along a scan, and so need a start of their own: which of them each sample has.
    winding
        For such phases, on a scan that goes round an axis.
    leader
        A part that seldom comes without this one. If it is fitted, so is this, at no less than its relative size.
    foremost
        Whether it is so likely, and so plain, that it gets the first try.
    """

    pattern: sparse.csr_array
    shapes: Sequence[Array]
    surprise: float = 0.0
    reach: float = np.inf
    negligible: float = np.inf
    classes: Array | None = None
    winding: Winding | None = None
    leader: "Shared | None" = None
    foremost: bool = False

    @abstractmethod
    def effects(self, view: View) -> tuple[Array | complex, Array | float]:
        """What one unit of the error adds to each sample's logarithmic gain, and to the sample after that gain."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Local(Part):
    """An error that is drawn anew for each placement."""

    @abstractmethod
    def changes(self, view: View) -> Array:
        """A row for each component of the error: what one unit of it adds to the signal."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Exclusion(Part):
    """A reason to leave samples out."""

    @abstractmethod
    def left_out(self, view: View, before: Array | None, wary: bool) -> Array:
        """A mask, given the last one. If ``wary``, the model itself is in doubt, so a large residual proves less."""

    def confirmed(self, view: View) -> bool:
        """Whether a fit that leaves only noise bears the reason out."""
        return True

    def beyond_doubt(self, view: View) -> Array | bool:
        """Which samples no wrong minimum would leave out. A new search must see the others, or it finds the same."""
        return True


def kept_despite(left_out: Mapping[Exclusion, Array], samples: int) -> Array:
    return ~np.any([np.zeros(samples, dtype=bool), *left_out.values()], axis=0)


@dataclass(frozen=True, eq=False)
class Terms:
    """All that may be fitted to one problem.

    Attributes
    ----------
    placements
        For each sample, the number of the probe's placement at which it was taken.
    gradient
        From the unknowns to the signal's gradient in space, of shape (3, sample).
    propose
        Gives further parts, which only a residual can suggest.
    """

    parts: Sequence[Part]
    placements: Array
    gradient: Callable[[Array], Array]
    propose: Callable[[View], Sequence[Shared]] = lambda view: ()


class Finding(NamedTuple):
    """The unknowns of a shared part, or the size of a local one, with their covariance."""

    values: Array
    covariance: Array


@dataclass(frozen=True)
class Calibration:
    """What was found of the instrument.

    Attributes
    ----------
    gain, corrected
        For each sample: what the instrument multiplied it by, and its value without the shared errors.
    assumed
        The terms that the samples cannot show, wholly or in part.
    settled, signal
        If anything was fitted: the corrected samples without the local errors too, and the fit.
    """

    gain: Array
    corrected: Array
    findings: Mapping[Part, Finding] = field(default_factory=dict)
    left_out: Mapping[Exclusion, Array] = field(default_factory=dict)
    assumed: Sequence[str] = ()
    settled: Array | None = None
    signal: Array | None = None

    @property
    def kept(self) -> Array:
        return kept_despite(self.left_out, self.corrected.size)
