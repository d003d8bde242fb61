"""Operators made of others, and regularised pseudo-inverses."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.linalg import LinearOperator

from xnfft._solvers.arrays import complex_normal
from xnfft._solvers.optimize.krylov import Product, leading, lsqr
from xnfft._solvers.optimize.monitor import Monitor
from xnfft._solvers.problem import Block, consecutive
from xnfft._solvers.spectrum import Spectrum, decompose
from xnfft._util.types import Array

# Up to here, forming a matrix takes fewer products than a few iterative solutions do.
_SMALL_ENTRIES, _SMALL_RANK = 8e6, 2000
_INNER_ITERATIONS = 300
_WELL_CONDITIONED = 1e3
_spectra: WeakKeyDictionary[Block, Spectrum] = WeakKeyDictionary()


def is_small(shape: tuple[int, int]) -> bool:
    return shape[0] * shape[1] <= _SMALL_ENTRIES and min(shape) <= _SMALL_RANK


def inverts_directly(block: Block) -> bool:
    """Whether to invert a block through its singular values."""
    return block.dense or is_small(block.shape)


def _spectrum(block: Block) -> Spectrum:
    """That of the whole matrix, as arrays. A block that is not dense may have one of another kind."""
    if block.dense:
        return block.spectrum
    if block not in _spectra:
        _spectra[block] = decompose(block.matrix)
    return _spectra[block]


def linear_map(shape: tuple[int, int], forward: Product, adjoint: Product) -> LinearOperator:
    """From products that take flat vectors only."""
    return LinearOperator(shape, lambda x: forward(x.ravel()), lambda y: adjoint(y.ravel()), dtype=complex)


def diagonal(entries: Array) -> LinearOperator:
    return linear_map((entries.size, entries.size), lambda x: entries * x, lambda y: entries.conj() * y)


def stacked(operators: Sequence[LinearOperator]) -> LinearOperator:
    """One operator above the other, on the same unknowns."""
    rows = consecutive([operator.shape[0] for operator in operators])
    return linear_map(
        (rows[-1].stop, operators[0].shape[1]),
        lambda x: np.concatenate([operator @ x for operator in operators]),
        lambda y: np.sum([operator.rmatvec(y[own]) for operator, own in zip(operators, rows, strict=True)], axis=0),
    )


def block_diagonal(operators: Sequence[LinearOperator]) -> LinearOperator:
    rows, columns = (consecutive([operator.shape[axis] for operator in operators]) for axis in (0, 1))
    return linear_map(
        (rows[-1].stop, columns[-1].stop),
        lambda x: np.concatenate([operator @ x[own] for operator, own in zip(operators, columns, strict=True)]),
        lambda y: np.concatenate([operator.rmatvec(y[own]) for operator, own in zip(operators, rows, strict=True)]),
    )


def largest_singular_value(operator: LinearOperator) -> float:
    start = complex_normal(np.random.default_rng(0), operator.shape[1])
    return float(np.sqrt(leading(lambda x: operator.rmatvec(operator @ x), start, 20)[0]))


def well_conditioned(block: Block) -> bool:
    """Whether the operator can be inverted as it is. Exact null spaces do no harm."""
    if inverts_directly(block):
        return bool((s := _spectrum(block).s)[0] < _WELL_CONDITIONED * s[-1])
    operator, monitor = block.operator, Monitor(100, rtol=0, callback=lambda step, x, cost: cost < 1e-12)
    goal = operator @ complex_normal(np.random.default_rng(0), block.shape[1])
    lsqr(operator.matvec, operator.rmatvec, goal / np.linalg.norm(goal), monitor)
    return monitor.history[-1] < 1e-12


def truncated(block: Block, weight: float) -> Spectrum:
    """The singular values with s² above a Tikhonov weight."""
    u, s, v = _spectrum(block)
    rank = max(1, int(np.sum(s**2 > weight)))
    return Spectrum(np.ascontiguousarray(u[:, :rank]), s[:rank], np.ascontiguousarray(v[:, :rank]))


def pseudo_inverse(block: Block, weight: float) -> LinearOperator:
    """By a truncated SVD; for a large matrix-free operator, by damped LSQR at each product."""
    if inverts_directly(block):
        u, s, v = truncated(block, weight)
        return Block(v / s).operator @ Block(u).operator.H

    def solver(forward: Product, adjoint: Product) -> Product:
        return lambda goal: lsqr(forward, adjoint, goal, Monitor(_INNER_ITERATIONS, 1e-12), np.sqrt(weight))

    forward, adjoint = block.operator.matvec, block.operator.rmatvec
    return linear_map(block.shape[::-1], solver(forward, adjoint), solver(adjoint, forward))
