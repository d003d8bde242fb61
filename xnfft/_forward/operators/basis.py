"""What every set of sources can do, whatever model laid it out."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array

# Towards the corners and the faces of a cube.
OUTLINE_DIRECTIONS = np.vstack([np.array(list(product((-1.0, 1.0), repeat=3))) / np.sqrt(3), np.eye(3), -np.eye(3)])


@dataclass(frozen=True)
class Engine:
    """How to apply an operator. ``accuracy`` is the relative error allowed to the fast engine."""

    name: str = "auto"
    precision: str = "double"
    device: str = "cpu"
    accuracy: float = 1e-4

    def __post_init__(self) -> None:
        check_choice(self.name, ("auto", "dense", "direct", "fast"), "engine")
        check_choice(self.precision, ("single", "double"), "precision")
        check_choice(self.device, ("cpu", "cuda"), "device")
        if not isinstance(self.accuracy, int | float) or not 0 < self.accuracy < 1:
            raise InputError(f"accuracy is a relative error between 0 and 1, such as 1e-4; got {self.accuracy!r}.")

    @property
    def real(self) -> type:
        return np.float32 if self.precision == "single" else np.float64

    @property
    def complex(self) -> type:
        return np.complex64 if self.precision == "single" else np.complex128


class Basis(ABC):
    """Sources at one frequency. Coefficients have the unit of a far field: V for fields in V/m."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coefficients."""

    @abstractmethod
    def matrix(self, receivers: DipoleTable, k: float) -> Array:
        """The dense map from coefficients to what the receivers read."""

    @abstractmethod
    def operator(self, receivers: DipoleTable, k: float, engine: Engine) -> LinearOperator:
        """The same map, matrix-free, by the direct or the fast engine."""

    @abstractmethod
    def far_field(self, coefficients: Array, k: float, directions: Array) -> Array:
        """Cartesian r·E·exp(jkr) of shape (direction, 3, column), from coefficients of shape (size, column)."""

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Which points lie inside the sources, or so close that the field there means nothing."""

    @abstractmethod
    def outline(self) -> Array:
        """A few extreme points of the sources."""


def outline_of(bases: Iterable[Basis]) -> Array:
    """The extreme points of several bases together."""
    return np.vstack([basis.outline() for basis in bases])


@dataclass(frozen=True)
class Part:
    """A basis and its role. ``prior`` is the relative size to expect of each coefficient."""

    basis: Basis
    prior: Array | None = None
    obstacle: bool = False
