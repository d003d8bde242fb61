"""The interface of a probe model."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from xnfft._util.errors import InputError
from xnfft._util.frequencies import SAME_FREQUENCY
from xnfft._util.types import Array
from xnfft._util.units import format_frequency


class Elements(NamedTuple):
    """Receiving dipoles in the probe's frame: x is its polarization, z its boresight, and y = z × x.

    The probe reads Σ electric·E + magnetic·ηH at the offsets, with no conjugate. All have the shape (element, 3).
    ``reach`` is the angle from the boresight, in radians, up to which the model is known.
    """

    offsets: Array
    electric: Array
    magnetic: Array
    reach: float = np.pi

    @property
    def axial(self) -> bool:
        """Whether everything lies along x, so that the boresight does not matter."""
        return not any(vectors[:, 1:].any() for vectors in self[:3])

    def pattern(self, k: float, directions: Array) -> Array:
        """The vectors whose products with the E of plane waves from these directions are the readings."""
        phases = np.exp(1j * k * directions @ self.offsets.T)
        electric = phases @ self.electric
        radial = np.sum(electric * directions, axis=1, keepdims=True) * directions
        return electric - radial + np.cross(directions, phases @ self.magnetic)

    def on_boresight(self, k: float) -> complex:
        """The reading of a unit plane wave that arrives along the boresight with the probe's polarization."""
        return complex(self.pattern(k, np.eye(3)[2:])[0, 0])

    def scaled(self, factor: complex) -> "Elements":
        return self._replace(electric=factor * self.electric, magnetic=factor * self.magnetic)


class ProbeModel(ABC):
    """A recipe for the receiving dipoles of one probe."""

    @abstractmethod
    def _elements(self, frequency: float) -> Elements: ...

    def _check_band(self, frequency: float, low: float, high: float, fix: str) -> None:
        if not low * (1 - SAME_FREQUENCY) <= frequency <= high * (1 + SAME_FREQUENCY):
            raise InputError(
                f"{format_frequency(frequency)} is outside the band of {self!r}, which is {format_frequency(low)} "
                f"to {format_frequency(high)}. {fix}"
            )


def as_complex(values: Any, name: str) -> Array:
    try:
        numbers = np.asarray(values).astype(complex, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be plain numbers, real or complex; got {values!r}.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} holds NaN or infinity; give finite values.")
    return numbers
