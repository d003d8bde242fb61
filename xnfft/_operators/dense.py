"""The dense engine: the whole matrix in memory."""

from functools import partial

import numpy as np

from xnfft._operators.dipole_set import DipoleSet
from xnfft._operators.kernels import fill_rows, split_parts
from xnfft._resources import run_in_slices
from xnfft._types import Array


def dipole_matrix(sources: DipoleSet, receivers: DipoleSet, k: float) -> Array:
    matrix = np.zeros((receivers.count, sources.count), dtype=complex)
    order = np.argsort(receivers.owner, kind="stable")
    work = partial(
        fill_rows,
        matrix.view(float),
        np.searchsorted(receivers.owner[order], np.arange(receivers.count + 1)),
        np.ascontiguousarray(k * receivers.positions[order].T),
        split_parts(receivers.electric[order].T, float),
        split_parts(receivers.magnetic[order].T, float),
        np.ascontiguousarray(k * sources.points.T),
        sources.point_of.astype(np.uint32),
        sources.owner.astype(np.int64),
        np.ascontiguousarray(k * np.hstack([sources.electric, sources.magnetic]), dtype=float),
    )
    run_in_slices(work, receivers.count, cost=order.size * sources.owner.size)
    return matrix
