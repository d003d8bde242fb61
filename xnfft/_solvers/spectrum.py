"""The singular values and vectors of a radiation operator, which is usually far from full rank."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from xnfft._util.blas import long_blas_calls
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

# Up to this rank a true SVD is quick, and keeps all sixteen digits.
_SMALL = 250
# Relative to the largest: the singular values that a Gram matrix in double precision still resolves.
_GRAM_FLOOR = 2e-7
# Columns of workspace with which LAPACK applies its reflections in blocks.
_BLOCKED = 128


class Spectrum(NamedTuple):
    """A ≈ u·diag(s)·vᴴ, with s falling and without the negligible values."""

    u: Array
    s: Array
    v: Array


@long_blas_calls()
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
    s, v = right_vectors(matrix)
    return Spectrum(matrix @ (v / s), s, v)


def right_vectors(matrix: Array, weakest: float = _GRAM_FLOOR) -> tuple[Array, Array]:
    """s and v of a real or complex matrix, down to ``weakest`` times the largest singular value.

    They come from a pivoted Cholesky factor of the Gram matrix, so that only the rank enters the eigenproblem.
    """
    gram = _conjugate_gram(matrix)
    floor = weakest**2 * gram.diagonal().real.max()
    pivoted_cholesky = linalg.get_lapack_funcs("pstrf", (gram,))
    factor, pivots, rank, _ = pivoted_cholesky(gram, tol=floor, lower=True, overwrite_a=True)
    factor = np.tril(factor[:, :rank])[np.argsort(pivots)].conj()
    squares, rotation = eigenpairs(_conjugate_gram(factor))
    keep = np.flatnonzero(squares > weakest**2 * squares[-1])[::-1]
    s = np.sqrt(squares[keep])
    return s, factor @ (rotation[:, keep].conj() / s)


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """As ``numpy.linalg.eigh``, from the lower triangle.

    For a complex matrix, the workspace that LAPACK asks for is too small for its blocked code, which doubles the time.
    """
    if not np.iscomplexobj(matrix):
        return np.linalg.eigh(matrix)
    size = len(matrix)
    values, vectors, failed = linalg.lapack.zheevd(matrix, lower=True, lwork=(size + _BLOCKED) * (size + _BLOCKED))
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return values, vectors


def _conjugate_gram(matrix: Array) -> Array:
    """At least the lower triangle of the conjugate of AᴴA, with no copy of A."""
    if np.iscomplexobj(matrix):
        return linalg.blas.zherk(1.0, matrix.T, lower=True)
    return (matrix.T @ matrix).T
