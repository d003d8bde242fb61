"""What every term is, and the means by which it reports."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from xnfft._datasets.instrument import NEPERS_PER_DECIBEL, TERMS
from xnfft._instrument.bench import Bench
from xnfft._solvers.terms import Calibration, Finding, Part, Shared, View
from xnfft._util.types import Array

# From the unit of a solution's variable to the number of them in one neper, radian or metre.
PER_UNIT = {"dB": 1 / NEPERS_PER_DECIBEL, "degree": 180 / np.pi, "m": 1.0}


class Variable(NamedTuple):
    """A variable of a solution, which has a twin NAME_uncertainty: its dimension beside frequency, and its unit."""

    dim: str | None
    unit: str


class Measured(NamedTuple):
    """Values and their standard deviations."""

    value: Any
    uncertainty: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain(Shared):
    """A level in nepers, or a phase in radians."""

    def effects(self, view: View) -> tuple[complex, float]:
        return (1j if self.name == "phase" else 1.0), 0.0


class Term(ABC):
    """One kind of error, on one bench. ``sizes`` are the user's, in the order of the term's parts."""

    name: ClassVar[str]
    variables: ClassVar[Mapping[str, Variable]] = {}
    # What a result assumes if the samples cannot show the term.
    assumption: ClassVar[str] = ""

    def __init__(self, bench: Bench, sizes: tuple[float | None, ...] | None) -> None:
        self.bench, self._sizes = bench, sizes

    @abstractmethod
    def parts(self) -> list[Part]:
        """None if the campaign cannot have this error."""

    def propose(self, view: View) -> list[Shared]:
        """Further parts, which a residual suggests."""
        return []

    @abstractmethod
    def report(self, calibration: Calibration, block: int) -> tuple[dict[str, Measured], str]:
        """For a term that was fitted: its variables at one frequency, and a sentence with no full stop."""

    def wishes(self, name: str, place: int | None = None) -> dict[str, Any]:
        """The arguments of a part that say what the user has asked for. By default its name gives its place."""
        place = TERMS[self.name].index(name) if place is None else place
        stated = None if self._sizes is None else self._sizes[place]
        # A size of zero says that the error is not there.
        return {"term": self.name, "name": name, "stated": stated, "forced": self._sizes is not None}

    def found(self, calibration: Calibration, name: str) -> dict[Any, Finding]:
        return {part: own for part, own in calibration.findings.items() if (part.term, part.name) == (self.name, name)}

    def along(self, calibration: Calibration, name: str, block: int, variable: str) -> Measured:
        """The sum of the shared parts with a name, along a variable's dimension and in its unit.

        It is NaN where there is no sample, and everywhere if no such part was fitted.
        """
        dim, unit = self.variables[variable]
        assert dim is not None
        rows = self.bench.problem.rows[block]
        indices, first = np.unique(self.bench.along(dim)[rows], return_index=True)
        value, variance = np.full((2, self.bench.campaign.dataset.sizes.get(dim, 1)), np.nan)
        if found := self.found(calibration, name):
            value[indices] = variance[indices] = 0.0
        for part, finding in found.items():
            pattern = part.pattern[rows.start + first]
            value[indices] += pattern @ finding.values
            variance[indices] += pattern.multiply(pattern @ finding.covariance).sum(axis=1)
        return Measured(value * PER_UNIT[unit], np.sqrt(np.abs(variance)) * PER_UNIT[unit])

    def size(self, calibration: Calibration, name: str, variable: str) -> Measured:
        """That of a local part, in a variable's unit."""
        (finding,) = self.found(calibration, name).values()
        factor = PER_UNIT[self.variables[variable].unit]
        return Measured(factor * finding.values.item(), factor * np.sqrt(finding.covariance.item()))

    def mask(self, calibration: Calibration, block: int) -> Array:
        """The samples at one frequency that this term leaves out."""
        (mask,) = (own for part, own in calibration.left_out.items() if part.term == self.name)
        return mask[self.bench.problem.rows[block]]


def signed(value: float, digits: int = 1) -> str:
    return f"{value:+z.{digits}f}".replace("-", "−")


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
