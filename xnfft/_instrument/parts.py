"""The kinds of shared error that most terms consist of: a gain and a motion of the probe, which may be known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from xnfft._forward.geometry.misalignment import Motions
from xnfft._solvers.terms import Effect, Estimated, Shared, View
from xnfft._util.types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain(Shared):
    """A level in nepers, or a phase in radians, which is ``pattern`` times the unknowns."""

    pattern: sparse.csr_array

    @property
    def _unit(self) -> complex:
        return 1j if self.name == "phase" else 1.0

    def changes(self, view: View) -> Array:
        return self.pattern.T.toarray() * (self._unit * view.signal)

    def effect(self, values: Array, view: View) -> Effect:
        return Effect(log_gain=self._unit * (self.pattern @ values))


@dataclass(frozen=True, eq=False, kw_only=True)
class Motion(Shared):
    """``find`` gives what one unit of each unknown does to the probes. It is called only if the part is looked into."""

    find: Callable[[], Motions]
    common: bool = True

    @cached_property
    def motions(self) -> Motions:
        return self.find()

    def changes(self, view: View) -> Array:
        """A probe's rotation changes its reading far less than the shift that comes with it."""
        return np.einsum("usa,as->us", self.motions.shifts, view.gradient)

    def effect(self, values: Array, view: View) -> Effect:
        shift, rotation = self.motions.of(values)
        return Effect(shift=shift, rotation=rotation)


@dataclass(frozen=True, eq=False, kw_only=True)
class Held(Shared):
    """Another part, at the values that other samples have shown."""

    part: Shared
    known: Estimated

    @classmethod
    def of(cls, part: Shared, known: Estimated) -> "Held":
        variances, axes = np.linalg.eigh(known.covariance)
        sizes: dict[str, Any] = {"shapes": [axes * np.sqrt(np.abs(variances))], "typical": 1.0, "stated": 1.0}
        return cls(term=part.term, name=part.name, part=part, known=known, forced=True, held=True, **sizes)

    def changes(self, view: View) -> Array:
        return self.part.changes(view)

    def effect(self, values: Array, view: View) -> Effect:
        return self.part.effect(self.known.values + values, view)
