"""The direct engine as three kernel launches: to moments, to fields, and to samples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.cuda.device import cupy_module
from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

TILE = 128
# Several blocks for each multiprocessor of a large GPU.
_BUSY_BLOCKS = 1024


def cuda_operator(sources: DipoleTable, receivers: DipoleTable, k: float, engine: Engine) -> CudaOperator:
    if engine.name == "fast":
        raise InputError('The fast engine runs on the CPU only. With device="cuda", use engine="direct" or "dense".')
    # Centring keeps the digits of single precision for the distances.
    center = sources.points.mean(axis=0)
    start, end = (_Side.of(dipoles, k * (dipoles.points - center)) for dipoles in (sources, receivers))
    return CudaOperator(replace(start, moments=k * start.moments), end, engine)


def program(precision: str) -> tuple[str, tuple[str, ...]]:
    """The kernels' source, and the compiler's options."""
    real = "float" if precision == "single" else "double"
    source = files("xnfft._forward.operators.cuda").joinpath("dipoles.cu").read_text(encoding="ascii")
    return source, ("-std=c++17", f"-DREAL={real}", f"-DTILE={TILE}")


@cache
def _kernel(cupy: Any, name: str, precision: str) -> Any:
    source, options = program(precision)
    return cupy.RawModule(code=source, options=options, name_expressions=[name]).get_function(name)


@dataclass(frozen=True)
class _Side:
    """Points in units of 1/k, and the map from a vector to their moments, flat in the order (kind, axis, point)."""

    points: Array
    moments: sparse.csr_array
    kinds: int

    @classmethod
    def of(cls, dipoles: DipoleTable, points: Array) -> _Side:
        maps, none = dipoles.moment_maps, sparse.csr_array((points.size, dipoles.count))
        moments = sparse.vstack([none if weights is None else weights for weights in maps], format="csr")
        return cls(points, moments, (maps[0] is not None) + 2 * (maps[1] is not None))

    def mirrored(self) -> _Side:
        """By reciprocity the transpose is the same sum with the sign of everything magnetic reversed."""
        signs = sparse.diags_array(np.repeat([1.0, -1.0], self.points.size))
        return replace(self, moments=signs @ self.moments)


class _SparseMap:
    def __init__(self, cupy: Any, matrix: Any, engine: Engine) -> None:
        rows = sparse.csr_array(matrix)
        self._cupy, self._count = cupy, rows.shape[0]
        self._kernel = _kernel(cupy, "sparse_product", engine.precision)
        host = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(engine.complex)
        self._arrays = [cupy.asarray(array) for array in host]

    def __call__(self, vector: Any) -> Any:
        product = self._cupy.empty(self._count, dtype=vector.dtype)
        self._kernel((-(-self._count // TILE),), (TILE,), (np.int64(self._count), *self._arrays, vector, product))
        return product


class _Product:
    """From one side's vector to the other's, all on the device."""

    def __init__(self, start: _Side, end: _Side, engine: Engine) -> None:
        self.cupy = cupy = cupy_module()
        blocks, tiles = (-(-len(side.points) // TILE) for side in (end, start))
        self._grid = blocks, min(tiles, -(-_BUSY_BLOCKS // blocks))
        # A number has at most 16 bytes and an index 8, and each point has six components.
        entries, points = start.moments.nnz + end.moments.nnz, len(start.points) + (self._grid[1] + 1) * len(end.points)
        what = f"The field of {len(start.points):,} points at {len(end.points):,} others"
        check_memory(24.0 * entries + 6 * 24.0 * points, what, "Use fewer sources or samples.", device="cuda")
        self._to_moments, self._read = (_SparseMap(cupy, matrix, engine) for matrix in (start.moments, end.moments.T))
        self._sources, self._targets = (
            cupy.asarray(np.ascontiguousarray(side.points.T, dtype=engine.real)) for side in (start, end)
        )
        self._kernel = _kernel(cupy, f"sum_fields<{start.kinds}, {end.kinds}>", engine.precision)

    def __call__(self, vector: Any) -> Any:
        targets, sources = np.int64(self._targets.shape[1]), np.int64(self._sources.shape[1])
        fields = self.cupy.empty((self._grid[1], 6 * int(targets)), dtype=vector.dtype)
        moments = self._to_moments(vector)
        self._kernel(self._grid, (TILE,), (self._targets, targets, self._sources, sources, moments, fields))
        return self._read(fields.sum(axis=0))


class CudaOperator(LinearOperator):
    """Coefficients to samples. A CuPy array gives a CuPy array with no transfer, and a NumPy array gives NumPy.

    SciPy's public products convert their argument to NumPy, so they are replaced here.
    """

    on_device = True

    def __init__(self, start: _Side, end: _Side, engine: Engine, conjugated: bool = False) -> None:
        super().__init__(np.dtype(engine.complex), (end.moments.shape[1], start.moments.shape[1]))
        self._start, self._end, self._engine, self._conjugated = start, end, engine, conjugated
        self._cupy = cupy_module()

    def __reduce__(self) -> tuple[Any, ...]:
        return CudaOperator, (self._start, self._end, self._engine, self._conjugated)

    @cached_property
    def _product(self) -> _Product:
        return _Product(self._start, self._end, self._engine)

    @cached_property
    def _hermitian(self) -> CudaOperator:
        return CudaOperator(self._end.mirrored(), self._start.mirrored(), self._engine, not self._conjugated)

    def _adjoint(self) -> CudaOperator:
        return self._hermitian

    def matvec(self, x: Any) -> Any:
        cupy, on_device = self._cupy, isinstance(x, self._cupy.ndarray)
        x = x if on_device else cupy.asarray(np.asarray(x))
        if x.ndim not in (1, 2) or x.shape[0] != self.shape[1]:
            raise ValueError(f"dimension mismatch: the operator has the shape {self.shape}, and the array {x.shape}")
        columns = (x.conj() if self._conjugated else x).reshape(x.shape[0], -1)
        products = [self._product(row) for row in cupy.ascontiguousarray(columns.T, dtype=self.dtype)]
        result = cupy.stack(products, axis=1).reshape(-1, *x.shape[1:])
        result = result.conj() if self._conjugated else result
        return result if on_device else result.get()

    def rmatvec(self, x: Any) -> Any:
        return self._hermitian.matvec(x)

    matmat = _matvec = _matmat = matvec
    rmatmat = _rmatvec = _rmatmat = rmatvec

    def dot(self, x: Any) -> Any:
        if isinstance(x, self._cupy.ndarray):
            return self.matvec(x)
        # A sparse factor, such as the scale of the unknowns, joins the map to moments and so stays on the device.
        if type(x).__name__ == "MatrixLinearOperator" and sparse.issparse(x.A):
            start = replace(self._start, moments=self._start.moments @ (x.A.conj() if self._conjugated else x.A))
            return CudaOperator(start, self._end, self._engine, self._conjugated)
        return super().dot(x)
