"""What every term is, and the means by which it reports."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xnfft._datasets.findings import CORRECTED, Finding
from xnfft._instrument.bench import Bench
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._solvers.terms import Calibration, Estimated, Part, Shared, View
from xnfft._util.types import Array

# From the unit of a solution's variable to the number of them in one neper, radian, metre or second.
PER_UNIT = {"dB": 1 / NEPERS_PER_DECIBEL, "degree": 180 / np.pi, "m": 1.0, "s": 1.0}


class Variable(NamedTuple):
    """A variable of a solution, which has a twin NAME_uncertainty: its dimension beside frequency, and its unit."""

    dim: str | None
    unit: str


class Measured(NamedTuple):
    """Values and their standard deviations."""

    value: Any
    uncertainty: Any


Report: TypeAlias = tuple[dict[str, Measured], list[Finding]]


class Term(ABC):
    """One kind of error, on one bench. ``stated`` are the user's sizes, if the user has named the term.

    Attributes
    ----------
    sizes
        For each part that a user can give a size, in order: its name, and the kind of size, as in ``sizes.py``.
    assumption
        What a result assumes if the samples cannot show the term.
    blind_spots
        The same for parts that are assumed under a name of their own.
    lasting
        The variables that hold for the next scan on the same range too.
    """

    name: ClassVar[str]
    sizes: ClassVar[Mapping[str, str]]
    variables: ClassVar[Mapping[str, Variable]] = {}
    assumption: ClassVar[str] = ""
    blind_spots: ClassVar[Mapping[str, str]] = {}
    lasting: ClassVar[tuple[str, ...]] = ()

    def __init__(self, bench: Bench, stated: tuple[float | None, ...] | None) -> None:
        self.bench, self._stated = bench, stated

    @abstractmethod
    def parts(self) -> list[Part]:
        """None if the campaign cannot have this error."""

    def propose(self, view: View) -> list[Shared]:
        """Further parts, which a residual suggests."""
        return []

    def unseen(self) -> list[Shared]:
        """Parts that no samples can show. They are assumed absent, and count only if their size is stated."""
        return []

    @abstractmethod
    def report(self, calibration: Calibration, block: int) -> Report:
        """For a term that was fitted: its variables and its findings at one frequency."""

    def recalled(self, part: Shared, kept: xr.Dataset) -> Estimated | None:
        """A part's unknowns from a kept calibration. By default it has the name of a variable with one number."""
        if part.name not in self.lasting or part.name not in kept or kept[part.name].isnull().all():
            return None
        value, deviation = (float(kept[name].median()) for name in (part.name, f"{part.name}_uncertainty"))
        shape = part.shapes[0] / PER_UNIT[self.variables[part.name].unit]
        return Estimated(value * shape[:, 0], np.nan_to_num(deviation) ** 2 * shape @ shape.T)

    def wishes(self, name: str) -> dict[str, Any]:
        """The arguments of a part that say what the user has asked for."""
        stated = None if self._stated is None else self._stated[list(self.sizes).index(name)]
        return {"term": self.name, "name": name, "stated": stated, "forced": self._stated is not None}

    def found(self, calibration: Calibration, name: str) -> dict[Any, Estimated]:
        return {part: own for part, own in calibration.fitted.items() if (part.term, part.name) == (self.name, name)}

    def along(self, calibration: Calibration, name: str, block: int, variable: str) -> Measured:
        """The sum of the parts with a name, which have patterns, along a variable's dimension and in its unit.

        It is NaN where there is no sample, and everywhere if no such part was fitted.
        """
        dim, unit = self.variables[variable]
        assert dim is not None
        rows = self.bench.problem.rows[block]
        indices, first = np.unique(self.bench.along(dim)[rows], return_index=True)
        value, variance = np.full((2, self.bench.campaign.dataset.sizes.get(dim, 1)), np.nan)
        if found := self.found(calibration, name):
            value[indices] = variance[indices] = 0.0
        for part, own in found.items():
            pattern = part.pattern[rows.start + first]
            value[indices] += pattern @ own.values
            variance[indices] += pattern.multiply(pattern @ own.covariance).sum(axis=1)
        return Measured(value * PER_UNIT[unit], np.sqrt(np.abs(variance)) * PER_UNIT[unit])

    def size(self, calibration: Calibration, name: str, variable: str) -> Measured:
        """That of a local part, or of a shared one whose unknowns are alternatives, in a variable's unit."""
        (own,) = self.found(calibration, name).values()
        factor = PER_UNIT[self.variables[variable].unit]
        return Measured(factor * own.values.sum(), factor * np.sqrt(abs(own.covariance.sum())))

    def finding(self, variable: str, size: Measured, text: str, action: str = CORRECTED) -> Finding:
        return Finding(
            variable, action, f"{text}.", float(size.value), float(size.uncertainty), self.variables[variable].unit
        )

    def mask(self, calibration: Calibration, block: int) -> Array:
        """The samples at one frequency that this term leaves out."""
        (mask,) = (own for part, own in calibration.left_out.items() if part.term == self.name)
        return mask[self.bench.problem.rows[block]]


def signed(value: float, digits: int = 1) -> str:
    return f"{value:+z.{digits}f}".replace("-", "−")


def give_or_take(size: Measured) -> str:
    """The magnitude, to the first digit of its uncertainty, and to no more than three of its own."""
    value = abs(size.value)
    digits = max(0, -int(np.floor(np.log10(max(size.uncertainty, value / 100, 1e-9)))))
    return f"{value:.{digits}f} ± {max(size.uncertainty, 10.0**-digits):.{digits}f}"


def in_millimetres(size: Measured) -> str:
    return give_or_take(Measured(1e3 * size.value, 1e3 * size.uncertainty)) + " mm"


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
