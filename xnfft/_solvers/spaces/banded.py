"""A few rows times a large matrix, in one pass over its memory."""

import numpy as np

from xnfft._util.resources import run_in_slices
from xnfft._util.types import Array

# So many columns stay in the cache while all rows meet them. A whole matrix product would first repack them all.
_BAND = 16
# A pass is quick, which makes a thread worth less.
_ENTRIES_PER_OPERATION = 2


class Banded:
    """A complex matrix on the host, in single precision. Its products are real ones, which BLAS does best."""

    def __init__(self, matrix: Array) -> None:
        length, self._width = matrix.shape
        columns = np.zeros((-(-self._width // _BAND) * _BAND, length), np.complex64)
        columns[: self._width] = matrix.T
        self._bands = columns.view(np.float32).reshape(-1, _BAND, 2 * length).swapaxes(1, 2)

    def times(self, rows: Array) -> Array:
        """rows·matrix."""
        # The real and the imaginary part of a product are the real inner products with these two.
        conjugate = np.ascontiguousarray(rows.conj(), np.complex64)
        factors = np.concatenate([conjugate, 1j * conjugate]).view(np.float32)
        parts = np.empty((len(self._bands), len(factors), _BAND), np.float32)

        def multiply(start: int, stop: int) -> None:
            np.matmul(factors, self._bands[start:stop], out=parts[start:stop])

        run_in_slices(multiply, len(parts), self._bands.size // 2 // _ENTRIES_PER_OPERATION)
        real, imag = parts.swapaxes(0, 1).reshape(2, len(rows), -1)[..., : self._width]
        return real + np.complex128(1j) * imag
