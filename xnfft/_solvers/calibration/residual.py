"""What a calibrated fit leaves over, and whether that is the fault of the model and not of the instrument."""

from dataclasses import dataclass
from functools import cached_property

from xnfft._solvers.calibration.instrument import Scan
from xnfft._solvers.structure import Structure, echo_share, structures
from xnfft._solvers.terms import View
from xnfft._util.types import Array

# If neighbouring placements share more of their residual than this, the model of antenna, probe or room is at fault.
MODEL_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Residual:
    """That of a fit with so many ``modes``."""

    scan: Scan
    view: View
    modes: int

    @cached_property
    def _values(self) -> Array:
        return (self.view.measured - self.view.signal) * self.view.kept / self.view.spread

    @cached_property
    def structures(self) -> list[Structure]:
        return structures(self.scan.problem, self._values, self.view.signal / self.view.spread)

    @property
    def white(self) -> bool:
        return all(own.white for own in self.structures)

    @property
    def smooth(self) -> float:
        return max(own.smooth for own in self.structures)

    @cached_property
    def echoing(self) -> bool:
        """Whether further rounds would take many products, and leave it as it is."""
        if self.scan.problem.dense:
            return False
        share = echo_share(self._values, self.scan.placements.labels, self._values.size / max(self.modes, 1))
        return share > 0 or self.smooth > MODEL_ERROR
