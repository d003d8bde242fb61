"""The cost that the default solver minimises, in units of the noise variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from xnfft._solvers.arrays import namespace

_CACHE_BYTES = 24e6


def reward(power: Any) -> Any:
    """log I₀(2|v|) up to a constant, for power = |v|²: a group's likelihood, averaged over its unknown phase.

    Integrating Amos's bound I₁(x)/I₀(x) ≈ x/(½ + √(x² + 9/4)) gives this form, right for small and large x.
    """
    xp = namespace(power)
    root = xp.sqrt(4 * power + 2.25)
    return root - 0.5 * xp.log(root + 0.5)


def slope(power: Any) -> Any:
    """The derivative of ``reward``. Times v, it is the expected phase factor of the group."""
    return 2 / (namespace(power).sqrt(4 * power + 2.25) + 0.5)


def bend(slopes: Any) -> Any:
    """The second derivative of ``reward``, from the first."""
    return -2 * slopes**3 / (4 - slopes)


def powers(v: Any) -> Any:
    """|v|², summed over the columns of a lifted point, which lie along the last axis but one."""
    return (v.real**2 + v.imag**2).sum(axis=-2)


def _times(vectors: Any, matrix: Any) -> Any:
    rows = vectors.reshape(-1, vectors.shape[-1]).astype(matrix.dtype, copy=False)
    # BLAS repacks the matrix for a matrix product, which costs more than a few passes over it in the cache.
    one_by_one = len(rows) <= (6 if matrix.nbytes < _CACHE_BYTES else 3)
    product = namespace(rows).stack([row @ matrix for row in rows]) if one_by_one else rows @ matrix
    return product.reshape(*vectors.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Landscape:
    """cost(y) = energy + ‖y‖² − Σ reward(|W y|²).

    For strong groups this is the design's ‖y‖² − 2 Σ n|W y|, with n folded into W. For groups near the noise it
    does not mistake noise for signal, and it has no cusps. A point has the shape (column, mode); with several
    columns it is a low-rank relaxation. The cost is convex in y·yᴴ, which gives the certificate.
    """

    w: Any
    energy: float

    @cached_property
    def single(self) -> Any:
        """W in single precision, at half the memory traffic."""
        return self.w.astype("complex64")

    def forward(self, y: Any, w: Any = None) -> Any:
        w = self.w if w is None else w
        return _times(y, w.T)

    def backward(self, phases: Any, w: Any = None) -> Any:
        """The best point for given phase factors."""
        w = self.w if w is None else w
        return _times(phases.conj(), w).conj()

    def phases(self, y: Any) -> Any:
        """The expected phase factors at a point."""
        v = self.forward(y)
        return v * slope(powers(v))[..., None, :]

    def cost(self, y: Any) -> Any:
        return self.energy + powers(y).sum(axis=-1) - reward(powers(self.forward(y))).sum(axis=-1)
