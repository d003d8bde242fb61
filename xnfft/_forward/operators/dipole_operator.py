"""A matrix-free operator between two dipole sets, on any way of summing fields."""

from typing import Protocol, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._util.types import Array

# Electric and magnetic moments, or E and ηH, each of shape (3, point) or None.
Fields: TypeAlias = tuple[Array | None, Array | None]
Wanted: TypeAlias = tuple[bool, bool]


class FieldSum(Protocol):
    """Free-space fields between source points and target points."""

    def forward(self, moments: Fields, wanted: Wanted) -> Fields:
        """E and ηH at the targets, from moments at the sources."""

    def backward(self, moments: Fields, wanted: Wanted) -> Fields:
        """E and ηH at the sources, from moments at the targets."""


class DipoleOperator(LinearOperator):
    """Coefficients to samples.

    Notes
    -----
    By reciprocity the transpose is the same sum with the two sets swapped and the sign of everything magnetic
    reversed, and the adjoint is its conjugate.
    """

    def __init__(self, sources: DipoleTable, receivers: DipoleTable, fields: FieldSum, dtype: type) -> None:
        super().__init__(np.dtype(dtype), (receivers.count, sources.count))
        self.sources, self.receivers, self.fields = sources, receivers, fields

    def _matvec(self, coefficients: Array) -> Array:
        fields = self.fields.forward(self.sources.moments(coefficients.reshape(-1)), _kinds(self.receivers))
        return self.receivers.read(*fields).astype(self.dtype, copy=False)

    def _rmatvec(self, samples: Array) -> Array:
        moments = _mirrored(self.receivers.moments(samples.reshape(-1).conj()))
        fields = _mirrored(self.fields.backward(moments, _kinds(self.sources)))
        return self.sources.read(*fields).conj().astype(self.dtype, copy=False)


def _kinds(dipoles: DipoleTable) -> Wanted:
    electric, magnetic = dipoles.moment_maps
    return electric is not None, magnetic is not None


def _mirrored(fields: Fields) -> Fields:
    return fields[0], None if fields[1] is None else -fields[1]
