"""What an accuracy asks of each approximation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xnfft._forward.operators.basis import Engine

# Rounding alone could leave larger errors than an accuracy below these.
SINGLE_FLOOR = 1e-4
DOUBLE_FLOOR = 1e-11


@dataclass(frozen=True)
class Accuracy:
    """The relative error allowed to each step of a product, and the type that it is computed in."""

    step: float
    real: type[np.floating]

    @classmethod
    def of(cls, engine: Engine) -> Accuracy:
        return cls(engine.accuracy / 10, engine.real if engine.accuracy >= SINGLE_FLOOR else np.float64)

    @property
    def complex(self) -> type[np.complexfloating]:
        return np.complex64 if self.real is np.float32 else np.complex128

    @property
    def exponent(self) -> float:
        """How many times a neglected term must have fallen by e."""
        return float(-np.log(self.step))

    @property
    def direct(self) -> Engine:
        """The engine for near interactions."""
        return Engine("direct", "single" if self.real is np.float32 else "double")

    def degree(self, radius: float) -> int:
        """The highest spherical degree in the Cartesian far field of dipoles within this radius."""
        return int(radius + self.exponent ** (2 / 3) * radius ** (1 / 3)) + 3 + int(self.exponent / 8)
