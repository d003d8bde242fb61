"""The problem as a published method sees it: scaled, and in unknowns that suit the method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from xnfft._solvers.arrays import complex_normal
from xnfft._solvers.methods.algebra import (
    block_diagonal,
    diagonal,
    largest_singular_value,
    pseudo_inverse,
    truncated,
)
from xnfft._solvers.problem import Block
from xnfft._util.types import Array, Operator


@dataclass(frozen=True, eq=False)
class ScaledModel:
    """The data has an RMS value of 1, and the operator the norm √m, about as a Gaussian matrix has.

    Attributes
    ----------
    level
        What the data was divided by.
    basis
        From this model's unknowns to those of the problem, at their true scale.
    weight
        Gives the Tikhonov weight for this operator. That can be costly, so it is asked for only when needed.
    invert
        Gives the regularised pseudo-inverse.
    own_unknowns
        Whether the basis is only a scale factor.
    parts
        One model for each block, if there are several.
    """

    block: Block
    data: Array
    groups: Array
    level: float
    basis: LinearOperator
    weight: Callable[[], float]
    invert: Callable[[], LinearOperator]
    own_unknowns: bool = False
    parts: tuple[ScaledModel, ...] = ()

    @property
    def size(self) -> int:
        return self.data.size

    @property
    def unknowns(self) -> int:
        return self.block.shape[1]

    @property
    def operator(self) -> LinearOperator:
        return self.block.operator

    @cached_property
    def magnitudes(self) -> Array:
        return np.abs(self.data)

    @cached_property
    def inverse(self) -> LinearOperator:
        return self.invert()

    def project(self, signal: Array) -> Array:
        """The nearest signal that the sources can radiate."""
        return self.operator @ (self.inverse @ signal)

    @cached_property
    def strongest(self) -> Array:
        """The row of the strongest sample of each group."""
        return strongest_rows(self.groups, self.magnitudes)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """Rows whose phases agree: a group's strongest sample with each of its others."""
        anchors = self.strongest[self.groups]
        others = np.flatnonzero(anchors != np.arange(self.size))
        return anchors[others], others

    @cached_property
    def row_norms(self) -> Array:
        """Exact for a matrix or a few unknowns, and otherwise estimated from random vectors."""
        if self.block.dense or self.unknowns <= 32:
            return np.maximum(np.linalg.norm(self.block.matrix, axis=1), 1e-100)
        rng = np.random.default_rng(0)
        powers = sum(np.abs(self.operator @ complex_normal(rng, self.unknowns)) ** 2 for _ in range(32))
        return np.maximum(np.sqrt(powers / 32), 1e-100)

    def substituted(self, change: Operator, block: Block | None = None) -> ScaledModel:
        """In new unknowns u, where x = change·u. ``block`` is the new operator, if it is at hand."""
        change = Block(change).operator
        new = block or Block(self.operator @ change)
        return ScaledModel(
            new, self.data, self.groups, self.level, self.basis @ change, _no_weight, lambda: pseudo_inverse(new, 0.0)
        )


def _no_weight() -> float:
    return 0.0


def strongest_rows(groups: Array, magnitudes: Array) -> Array:
    """For each label that occurs, in rising order."""
    order = np.lexsort((-magnitudes, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def scaled_model(block: Block, data: Array, groups: Array, level: float, weight: Callable[[], float]) -> ScaledModel:
    """In the problem's own unknowns."""
    factor = np.sqrt(data.size) / largest_singular_value(block.operator)
    return ScaledModel(
        Block(factor * (block.matrix if block.dense else block.operator)),
        data / level,
        groups,
        level,
        diagonal(np.full(block.shape[1], factor * level)),
        lambda: weight() * factor**2,
        lambda: pseudo_inverse(block, weight()) * (1 / factor),
        own_unknowns=True,
    )


def singular_model(
    block: Block, data: Array, groups: Array, level: float, weight: Callable[[], float], *, whitened: bool
) -> ScaledModel:
    """In the coordinates of the singular vectors that rise above the noise: A becomes U·S, or U if whitened."""
    u, s, v = truncated(block, weight())
    gains = np.sqrt(data.size) * (np.ones(s.size) if whitened else s / s[0])
    reduced, basis = Block(u * gains), Block(v * (gains * level / s)).operator
    inverse = Block(sparse.diags_array(1 / gains**2)).operator @ reduced.operator.H
    return ScaledModel(reduced, data / level, groups, level, basis, _no_weight, lambda: inverse)


def joined(parts: Sequence[ScaledModel]) -> ScaledModel:
    """The block-diagonal model, with the groups numbered from 0 without gaps."""
    groups = np.unique(np.concatenate([part.groups for part in parts]), return_inverse=True)[1]
    if len(parts) == 1:
        return replace(parts[0], groups=groups)
    return ScaledModel(
        Block(block_diagonal([part.operator for part in parts])),
        np.concatenate([part.data for part in parts]),
        groups,
        parts[0].level,
        block_diagonal([part.basis for part in parts]),
        lambda: float(np.mean([part.weight() for part in parts])),
        lambda: block_diagonal([part.inverse for part in parts]),
        all(part.own_unknowns for part in parts),
        tuple(parts),
    )


def phase_of(values: Array) -> Array:
    """Unit phasors; 1 where a value is zero."""
    sizes = np.abs(values)
    return np.divide(values, sizes, out=np.ones(values.shape, dtype=complex), where=sizes > 0)


def fitted_scale(signal: Array, data: Array) -> float:
    """The real factor that best matches the magnitudes of a signal to those of the data."""
    sizes = np.abs(signal)
    return float(sizes @ np.abs(data) / (sizes @ sizes)) if sizes.any() else 1.0
