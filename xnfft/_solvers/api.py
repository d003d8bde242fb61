"""The solvers on any matrix or operator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from xnfft._solvers.methods.algebra import is_small
from xnfft._solvers.methods.table import check_method
from xnfft._solvers.problem import Block, Problem
from xnfft._solvers.result import Result
from xnfft._solvers.run import run_method
from xnfft._solvers.settings import Settings
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array, Measure, Operator
from xnfft._util.units import as_decibels, decibels


def solve(
    A: Operator | Sequence[Operator],
    data: Any,
    *,
    method: Any = "auto",
    groups: Any = None,
    refine: bool = True,
    noise_level: Measure = None,
    regularization: Measure = None,
    restarts: int | None = None,
    device: str = "cpu",
    seed: int = 0,
    **options: Any,
) -> Result:
    """Find x from the magnitudes of A·x and whatever is known of its phases.

    Parameters
    ----------
    A
        A matrix or a ``LinearOperator``; or a list of them with unknowns of their own, one for each frequency.
    data
        One sample for each row: real magnitudes, or complex samples. NaN is a missing sample.
    method
        One of :func:`xnfft.methods`, or a :class:`xnfft.formulations.Formulation`.
    groups
        For complex data, a label for each sample; phases agree where labels do. By default they all agree.
    refine
        If false, return the method as published. If true, a small ``LinearOperator`` is formed as a matrix.
    noise_level, regularization, restarts, device, seed, options
        As for ``ds.nfft.retrieve``.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> A, x = rng.normal(size=(60, 10)).view(complex), rng.normal(size=10).view(complex)
    >>> found = solve(A, abs(A @ x)).x
    >>> np.allclose(found * x[0] / found[0], x, atol=1e-4)
    True
    """
    check_choice(device, ("cpu", "cuda"), "device")
    check_method(method, options)
    several = isinstance(A, list | tuple) and len(A) > 0 and len(getattr(A[0], "shape", ())) == 2
    given: Any = A if several else [A]
    operators = [_checked_operator(operator) for operator in given]
    if several and isinstance(data, list | tuple) and np.ndim(data[0]):
        data, groups = (
            np.concatenate(data),
            np.concatenate(groups) if np.ndim(groups) and np.ndim(groups[0]) else groups,
        )
    counts = [operator.shape[0] for operator in operators]
    samples, labels = _checked_data(data, groups, sum(counts))
    present = ~np.isnan(samples)
    masks = np.split(present, np.cumsum(counts)[:-1])
    blocks = [Block(_rows(operator, mask)) for operator, mask in zip(operators, masks, strict=True)]
    if refine:  # the default solver does best on a matrix
        blocks = [Block(_checked_operator(block.matrix)) if _worth_forming(block) else block for block in blocks]
    problem = Problem.from_labels(blocks, samples[present], labels[present])
    if not all(problem.data[rows].any() for rows in problem.rows):
        raise InputError("data is all zero or NaN, so there is nothing to fit.")

    noise_level, regularization = (
        None if value is None else as_decibels(value, name)
        for name, value in (("noise_level", noise_level), ("regularization", regularization))
    )
    settings = Settings(seed, noise_level, regularization, restarts, judge=False, device=device)
    outcome = run_method(problem, method, refine, settings, options)
    signal = problem.operator @ outcome.x
    residual = decibels(np.linalg.norm(signal - problem.aligned(signal)) / np.linalg.norm(problem.data))
    noise = np.nan if outcome.fit is None else decibels(outcome.fit.noise.max() / np.abs(problem.data).max())
    return Result(outcome.x, str(method), float(residual), float(noise), outcome.certified, outcome.history)


def _worth_forming(block: Block) -> bool:
    return not block.dense and is_small(block.shape)


def _checked_operator(operator: Any) -> Operator:
    if type(operator).__name__ == "MatrixLinearOperator":  # SciPy's wrapper, as the dense engine gives it
        operator = operator.A
    if sparse.issparse(operator):
        return operator.astype(complex)
    if hasattr(operator, "matvec"):
        return operator
    matrix = np.asarray(operator)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc" or not np.isfinite(matrix).all() or not matrix.any():
        raise InputError(
            "A must be a LinearOperator, or a two-dimensional array of finite numbers that are not all zero."
        )
    return matrix.astype(complex, copy=False)


def _checked_data(data: Any, groups: Any, count: int) -> tuple[Array, Array]:
    samples = np.asarray(data)
    if samples.shape != (count,) or samples.dtype.kind not in "iufc":
        raise InputError(f"data has the shape {samples.shape}; give one number for each of the {count} rows of A.")
    if np.isinf(samples).any():
        raise InputError("data holds infinity; use NaN for a missing sample.")
    if groups is not None and np.shape(groups) != (count,):
        raise InputError(f"groups has the shape {np.shape(groups)}; give one label for each of the {count} samples.")
    if samples.dtype.kind == "c":
        return samples, np.zeros(count, dtype=int) if groups is None else np.asarray(groups)
    if groups is not None and np.unique(groups).size < count:
        raise InputError("groups needs complex data, but data is real. Leave groups out for magnitudes.")
    if (samples < 0).any():
        raise InputError(
            "Real data is taken as magnitudes, but some are negative. Convert levels, or pass complex data."
        )
    return samples, np.arange(count)


def _rows(operator: Operator, keep: Array) -> Operator:
    if keep.all():
        return operator
    if isinstance(operator, np.ndarray):
        return operator[keep]
    return aslinearoperator(sparse.eye_array(keep.size, format="csr")[keep]) @ aslinearoperator(operator)
