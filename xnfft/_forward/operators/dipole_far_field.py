"""The far field of dipoles."""

import numpy as np

from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._forward.operators.fast.components import pack_components
from xnfft._forward.operators.fast.far import column_cost, far_field_map, transverse
from xnfft._forward.operators.fast.sharing import in_order
from xnfft._forward.operators.kernels import fill_plane_waves
from xnfft._util.blas import serial_blas
from xnfft._util.types import Array

_BLOCK_ENTRIES = 2**17
# Rough nanoseconds for each pair of a point and a direction: once, and for each column.
_PAIR_COSTS = 2.5, 2.0
# Below this the plain sum is done before the NUFFTs are set up, or compiled.
_QUICK_COST = 3e8


def dipole_far_field(sources: DipoleTable, coefficients: Array, k: float, directions: Array) -> Array:
    """By the plain sum or by NUFFTs, whichever is quicker. The two agree to about 1e-9 of the pattern's level."""
    points, columns = k * sources.points, coefficients.shape[1]
    plain = len(points) * len(directions) * (_PAIR_COSTS[0] + _PAIR_COSTS[1] * columns)
    with serial_blas():
        if plain < _QUICK_COST or plain < (columns + 1) * column_cost(points, len(directions)):
            return _plain_sum(sources, coefficients, points, directions)
        radiate = far_field_map(points, directions)
        fields = in_order(
            lambda column: radiate(pack_components(sources.moments(column), np.arange(6))), list(coefficients.T)
        )
        return np.stack(list(fields), axis=-1)


def _plain_sum(sources: DipoleTable, coefficients: Array, points: Array, directions: Array) -> Array:
    shape = (3, len(points), coefficients.shape[1])
    moments = np.concatenate([np.zeros(shape) if m is None else m for m in sources.moments(coefficients)])
    columns = moments.transpose(1, 0, 2).reshape(len(points), -1).astype(complex, copy=False)
    field, rows = np.empty((len(directions), 3, shape[2]), dtype=complex), np.ascontiguousarray(points.T)
    step = max(16, _BLOCK_ENTRIES // len(points))

    def work(start: int) -> None:
        block = np.ascontiguousarray(directions[start : start + step], dtype=float)
        waves = np.empty((len(block), len(points)), dtype=complex)
        fill_plane_waves(waves, block, rows)
        field[start : start + step] = transverse((waves @ columns).reshape(len(block), 6, shape[2]), block)

    list(in_order(work, range(0, len(directions), step)))
    return field
