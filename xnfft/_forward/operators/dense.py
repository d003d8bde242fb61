"""The dense engine: the whole matrix in memory."""

from functools import partial

import numpy as np

from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._forward.operators.kernels import fill_rows, split_parts
from xnfft._util.resources import run_in_slices
from xnfft._util.types import Array


def dipole_matrix(sources: DipoleTable, receivers: DipoleTable, k: float) -> Array:
    matrix = np.zeros((receivers.count, sources.count), dtype=complex)
    order = np.argsort(receivers.owner, kind="stable")
    work = partial(
        fill_rows,
        matrix,
        np.searchsorted(receivers.owner[order], np.arange(receivers.count + 1)),
        np.ascontiguousarray(k * receivers.positions[order].T),
        split_parts(receivers.electric[order].T, float),
        split_parts(receivers.magnetic[order].T, float) if receivers.magnetic.any() else None,
        np.ascontiguousarray(k * sources.positions.T),
        np.ascontiguousarray(k * np.hstack([sources.electric, sources.magnetic]).T, dtype=float),
        sources.owner.astype(np.uint64),
    )
    run_in_slices(work, receivers.count, cost=order.size * sources.owner.size)
    return matrix
