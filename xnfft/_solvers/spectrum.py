"""The singular values and vectors of a radiation operator, which is usually far from full rank."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from xnfft._resources import check_memory
from xnfft._types import Array

# Up to this rank a true SVD is quick, and keeps all sixteen digits.
_SMALL = 250
# Relative to the largest: the singular values that a Gram matrix in double precision still resolves.
_GRAM_FLOOR = 2e-7


class Spectrum(NamedTuple):
    """A ≈ u·diag(s)·vᴴ, with s falling and without the negligible values."""

    u: Array
    s: Array
    v: Array


def decompose(matrix: Array) -> Spectrum:
    rows, columns = matrix.shape
    check_memory(
        16.0 * (rows * columns + 4 * min(rows, columns) ** 2),
        f"Factorising a {rows:,} × {columns:,} matrix",
        'Use engine="direct" or "fast".',
    )
    matrix = np.asarray(matrix, dtype=complex)
    if min(rows, columns) <= _SMALL:
        u, s, vh = np.linalg.svd(matrix, full_matrices=False)
        keep = s > 1e-13 * s[0]
        return Spectrum(u[:, keep], s[keep], vh[keep].conj().T)
    if rows >= columns:
        return _tall(matrix)
    v, s, u = _tall(np.ascontiguousarray(matrix.T))
    return Spectrum(u.conj(), s, v.conj())


def _tall(matrix: Array) -> Spectrum:
    """Through a pivoted Cholesky factor of the Gram matrix, so that only the rank enters the eigenproblem."""
    gram = linalg.blas.zherk(1.0, matrix.T, lower=True)  # the conjugate of AᴴA, with no copy of A
    floor = _GRAM_FLOOR**2 * gram.diagonal().real.max()
    factor, pivots, rank, _ = linalg.lapack.zpstrf(gram, tol=floor, lower=True, overwrite_a=True)
    factor = np.tril(factor[:, :rank])[np.argsort(pivots)]
    squares, rotation = linalg.eigh(
        linalg.blas.zherk(1.0, factor, trans=2, lower=True), driver="evd", check_finite=False
    )
    keep = np.flatnonzero(squares > _GRAM_FLOOR**2 * squares[-1])[::-1]
    s = np.sqrt(squares[keep])
    v = linalg.blas.zgemm(1.0, factor, rotation[:, keep] / s).conj()
    return Spectrum(linalg.blas.zgemm(1.0, (v / s).T, matrix.T).T, s, v)
