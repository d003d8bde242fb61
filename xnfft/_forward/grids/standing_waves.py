"""Fourier series on the crossings of two sets of lines, as products of cosines and sines about their middle.

A cosine needs only the even part of an image and a sine the odd part, and both are real. That leaves a quarter of the
work of complex waves, with which matrix products keep up with FFTs over thousands of lines, and need no even steps.

Images have the shape (image, quadrant, row, column), and spectra (image, parity, column, row). The upper bit of a
quadrant or a parity is set where the first axis is negative or odd, and the lower bit where the second is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from xnfft._forward.grids.scan import means, split
from xnfft._forward.operators.kernels import inlined, kernel
from xnfft._util.resources import run_in_slices
from xnfft._util.types import Array

# From the parities to the quadrants: the sign of each sine, and its factor j.
_UNFOLD = linalg.hadamard(4) * [1, 1j, 1j, -1]
# In radians: lines that are mirror images to within this share their waves.
_MIRRORED = 1e-7
# Wavenumbers for each pass, so that their waves stay in the cache.
_TILE = 256
# Vector instructions do so many at once, which makes a thread worth less.
_PRODUCTS_PER_OPERATION = 4


class StandingWaves:
    """``wavenumbers`` are those from zero up, along each axis."""

    def __init__(self, wavenumbers: Sequence[Array], lines: Sequence[Array], dtype: type) -> None:
        self.middle = [(own[0] + own[-1]) / 2 for own in lines]
        self._real: Any = np.finfo(dtype).dtype
        self._sides, self._folded, self._tables = [], [], []
        for waves, own, middle in zip(wavenumbers, lines, self.middle, strict=True):
            distances = np.abs(own - middle)
            folded = split(np.zeros(own.size, dtype=int), distances, _MIRRORED / waves[-1])
            phases = np.outer(means(folded, distances), waves)
            self._sides.append(own < middle)
            self._folded.append(folded)
            self._tables.append(np.array([np.cos(phases), np.sin(phases)], self._real))
        self.shape = (4, *(table.shape[1] for table in self._tables))
        self._unfold = _UNFOLD.astype(dtype)

    def pixels(self, crossings: Array) -> Array:
        """The flat place in an image, from that among the crossings."""
        rows, columns = np.divmod(crossings, self._sides[1].size)
        quadrants = 2 * self._sides[0][rows] + self._sides[1][columns]
        return np.ravel_multi_index((quadrants, self._folded[0][rows], self._folded[1][columns]), self.shape)

    def evaluate(self, spectra: Array) -> Array:
        first, second = self._tables
        rows = self._times(second, spectra.reshape(-1, 2, 2, *spectra.shape[2:]))
        parities = self._times(first[:, None], rows.swapaxes(3, 4))
        return (self._unfold @ parities.reshape(len(spectra), 4, -1)).reshape(-1, *self.shape)

    def adjoint(self, images: Array, out: Array | None = None) -> Array:
        first, second = (table.swapaxes(1, 2) for table in self._tables)
        parities = self._unfold.conj().T @ images.reshape(len(images), 4, -1)
        rows = self._times(first[:, None], parities.reshape(-1, 2, 2, *self.shape[1:]))
        spectra = self._times(second, rows.swapaxes(3, 4), out)
        return spectra.reshape(len(images), 4, *spectra.shape[3:])

    def _times(self, tables: Array, values: Array, out: Array | None = None) -> Array:
        reals = np.ascontiguousarray(values).view(self._real)
        if out is not None:
            out = out.view(self._real).reshape(*reals.shape[:3], -1, reals.shape[4])
        return np.matmul(tables, reals, out=out).view(values.dtype)


def convolved(transfer: Array, spectra: Array, *, adjoint: bool = False) -> Array:
    """Spectra, with each travelling wave multiplied by a matrix, or by its adjoint.

    ``transfer`` has the shape (output, input, quadrant, column, row).
    """
    result = np.empty((transfer.shape[adjoint], *spectra.shape[1:]), spectra.dtype)
    # Loops over real numbers vectorise better than those over complex ones.
    flat, given, found = (own.view(own.real.dtype).reshape(*own.shape[:-2], -1) for own in (transfer, spectra, result))
    work = transfer.size // _PRODUCTS_PER_OPERATION
    run_in_slices(lambda start, stop: _mix(flat, adjoint, given, found, start, stop), flat.shape[3] // 2, work)
    return result


@kernel
def _mix(transfer: Array, adjoint: bool, given: Array, found: Array, start: int, stop: int) -> None:
    waves, sums = np.empty((len(given), 4, 2 * _TILE), given.dtype), np.empty((4, 2 * _TILE), given.dtype)
    sign = given.dtype.type(-1 if adjoint else 1)
    for first in range(start, stop, _TILE):
        count = min(_TILE, stop - first)
        for source in range(len(given)):
            _butterfly(given[source], 2 * first, waves[source], 0, 2 * count)
        for target in range(len(found)):
            sums[:] = 0
            for source in range(len(given)):
                entry = transfer[source, target] if adjoint else transfer[target, source]
                for quadrant in range(4):
                    factors, own, total = entry[quadrant][2 * first :], waves[source, quadrant], sums[quadrant]
                    for n in range(count):
                        x, y = own[2 * n], own[2 * n + 1]
                        real, imag = factors[2 * n], sign * factors[2 * n + 1]
                        total[2 * n] += real * x - imag * y
                        total[2 * n + 1] += real * y + imag * x
            _butterfly(sums, 0, found[target], 2 * first, 2 * count)


@inlined
def _butterfly(given: Array, start: int, found: Array, place: int, count: int) -> None:
    """From four parities to the waves that travel into the four quadrants, or back."""
    a, b, c, d = given[0][start:], given[1][start:], given[2][start:], given[3][start:]
    for row in range(4):
        lower, upper = given.dtype.type(1 - 2 * (row & 1)), given.dtype.type(1 - (row & 2))
        own = found[row][place:]
        for n in range(count):
            own[n] = a[n] + lower * b[n] + upper * (c[n] + lower * d[n])
