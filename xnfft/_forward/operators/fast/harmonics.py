"""Between scalar spherical harmonics and the oversampled (θ, φ) grid that gridding reads.

The table holds the Legendre functions with the window's blur already undone in both angles. It covers the northern
hemisphere and a margin; the southern is its mirror image, in which a harmonic takes the sign (−1)^(l+m).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft
from scipy.special import roots_legendre

from xnfft._forward.geometry.directions import angles_of
from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.gridding import Window, fine_size
from xnfft._forward.operators.fast.patterns import real_product, ring_angles, ring_interpolation
from xnfft._forward.operators.fast.sharing import shared
from xnfft._forward.operators.wave_harmonics import legendre_by_order
from xnfft._util.types import Array

# Orders in one batch of matrix products. They share the lowest degree, so a longer batch multiplies more zeros.
_BATCH = 16


class AngleGrid:
    """Equal steps in θ and φ, fine enough for a pattern of this many rings, with margins for the window."""

    def __init__(self, rings: int, accuracy: Accuracy) -> None:
        self.window, self.columns = Window(accuracy), fine_size(2 * rings)
        self.step = 2 * np.pi / self.columns
        self.correction = self.window.correction(self.step * np.arange(rings))
        orders = np.arange(1 - rings, rings)
        self.orders = orders[orders % 2 == 0], orders[orders % 2 == 1]

    def theta(self, span: float) -> Array:
        """The rows that points from θ = 0 to this angle need."""
        return self.step * (np.arange(int(span / self.step + 1e-6) + self.window.width) - self.window.lead)

    def places(self, vectors: Array) -> Array:
        """The row and the column at which the window of each direction starts."""
        theta, phi = angles_of(vectors)
        return np.stack([theta / self.step, (phi / self.step + (self.columns - self.window.lead)) % self.columns])

    def zeros(self, rows: int, channels: int, dtype: DTypeLike) -> Array:
        return np.zeros((rows, self.columns + self.window.width, channels), dtype)

    def sum_orders(self, grid: Array) -> None:
        """In place, from orders m to angles φ, with the first columns repeated past the last."""
        period = grid[:, : self.columns]
        period[...] = fft.ifft(period, axis=1, norm="forward", overwrite_x=True)
        grid[:, self.columns :] = grid[:, : self.window.width]

    def sum_orders_adjoint(self, grid: Array) -> None:
        grid[:, : self.window.width] += grid[:, self.columns :]
        period = grid[:, : self.columns]
        period[...] = fft.fft(period, axis=1, overwrite_x=True)


class _Batch(NamedTuple):
    """Consecutive orders of one sign: their coefficients, the orders, and a table (m, row, l)."""

    coefficients: slice
    orders: range
    table: Array


class Harmonics:
    """All harmonics that a pattern of this many rings holds. Coefficients have the shape (harmonic, channel).

    Attributes
    ----------
    degrees, mirror
        The degree l of each coefficient, and its sign in the mirror image.
    """

    def __init__(self, rings: int, accuracy: Accuracy) -> None:
        self.rings, self.grid, self._accuracy = rings, AngleGrid(rings, accuracy), accuracy
        theta = self.grid.theta(np.pi / 2)
        self._batches: list[_Batch] = []
        degrees, orders, start = [], [], 0
        for low, table in zip(range(0, rings, _BATCH), self._tables(theta), strict=True):
            high = low + len(table)
            for signed in (range(low, high), range(-max(low, 1), -high, -1)):
                stop = start + len(signed) * (rings - low)
                self._batches.append(_Batch(slice(start, stop), signed, table[len(table) - len(signed) :]))
                degrees.append(np.tile(np.arange(low, rings), len(signed)))
                orders.append(np.repeat(signed, rings - low))
                start = stop
        self.degrees = np.concatenate(degrees)
        self.mirror = (1 - 2 * ((self.degrees + np.concatenate(orders)) % 2)).astype(accuracy.real)
        self._quadrature = self._quadrature_matrices(theta)

    def _tables(self, theta: Array) -> list[Array]:
        rings, correction = self.rings, self.grid.correction
        sharpen = ring_interpolation(rings, theta, correction).transpose(0, 2, 1).copy()
        lows = range(0, rings, _BATCH)
        tables = [np.zeros((min(_BATCH, rings - low), rings - low, theta.size), self._accuracy.real) for low in lows]
        for order, _, functions in legendre_by_order(rings - 1, ring_angles(rings)):
            batch, place = divmod(order, _BATCH)
            # Scaled so that ∫P²·sin θ dθ = 1.
            tables[batch][place, place:] = np.sqrt(2 * np.pi) * correction[order] * (functions @ sharpen[order % 2])
        return [table.transpose(0, 2, 1) for table in tables]

    def _quadrature_matrices(self, theta: Array) -> Array:
        """From the rings to the table's rows, such that the transposed table completes Gauss's rule on the north."""
        cosines, weights = (values[self.rings // 2 :] for values in roots_legendre(self.rings))
        weights[0] /= 1 + self.rings % 2
        nodes = np.arccos(cosines)
        blur = self.grid.window.at((nodes[:, None] - theta) / self.grid.step)
        return ((blur.T * weights) @ ring_interpolation(self.rings, nodes)).astype(self._accuracy.real)

    def _pairs(self, coefficients: Array, grid: Array, first_row: int) -> Iterator[tuple[Array, Array, Array]]:
        """For each batch, real views of the table (m, row, l), the coefficients (m, l, ·) and the grid (m, row, ·)."""
        real = self._accuracy.real
        by_order = grid.view(real)[:, : self.grid.columns].transpose(1, 0, 2)
        for own, orders, table in self._batches:
            block = coefficients[own].view(real).reshape(len(table), table.shape[2], -1)
            yield table[:, first_row : first_row + len(grid)], block, by_order[orders.start : orders.stop : orders.step]

    def _sum_degrees(self, coefficients: Array, first_row: int, rows: int) -> Array:
        grid = self.grid.zeros(rows, coefficients.shape[1], self._accuracy.complex)
        for table, block, by_order in self._pairs(coefficients, grid, first_row):
            np.matmul(table, block, out=by_order)
        return grid

    def _sum_rows(self, grid: Array, first_row: int) -> Array:
        coefficients = np.empty((self.degrees.size, grid.shape[2]), grid.dtype)
        for table, block, by_order in self._pairs(coefficients, grid, first_row):
            np.matmul(table.transpose(0, 2, 1), by_order, out=block)
        return coefficients

    def synthesize(self, coefficients: Array, first_row: int, rows: int) -> Array:
        """Rows of the grid, of shape (row, column, channel)."""
        grid = self._sum_degrees(coefficients, first_row, rows)
        self.grid.sum_orders(grid)
        return grid

    def synthesize_adjoint(self, grid: Array, first_row: int) -> Array:
        """Overwrites the grid."""
        self.grid.sum_orders_adjoint(grid)
        return self._sum_rows(grid, first_row)

    def _parities(self) -> Iterator[tuple[Array, Array, Array]]:
        """For even and for odd m: the orders, the factor that cancels the table's correction in φ, and the matrix."""
        for orders, matrix in zip(self.grid.orders, self._quadrature, strict=True):
            scale = 1 / (2 * self.rings * self.grid.correction[abs(orders), None])
            yield orders, scale.astype(matrix.dtype), matrix

    def analyze(self, fields: Array) -> Array:
        """The coefficients of scalar patterns of shape (n, 2n, channel)."""
        spectrum = fft.fft(np.concatenate([fields, fields[::-1]], axis=2), axis=1, overwrite_x=True)
        grid = self.grid.zeros(self._quadrature.shape[1], spectrum.shape[2], fields.dtype)
        for orders, scale, matrix in self._parities():
            part = (scale * spectrum.take(orders, axis=1)).reshape(self.rings, -1)
            grid[:, orders % self.grid.columns] = real_product(matrix, part).reshape(len(grid), len(orders), -1)
        north, south = np.split(self._sum_rows(grid, 0), 2, axis=1)
        return north + self.mirror[:, None] * south

    def analyze_adjoint(self, coefficients: Array) -> Array:
        both = np.hstack([coefficients, self.mirror[:, None] * coefficients])
        grid = self._sum_degrees(both, 0, self._quadrature.shape[1])
        spectrum = np.zeros((self.rings, 2 * self.rings, both.shape[1]), both.dtype)
        for orders, scale, matrix in self._parities():
            part = grid.take(orders % self.grid.columns, axis=1).reshape(len(grid), -1)
            spectrum[:, orders] = scale * real_product(matrix.T, part).reshape(self.rings, len(orders), -1)
        north, south = np.split(fft.ifft(spectrum, axis=1, norm="forward", overwrite_x=True), 2, axis=2)
        return north + south[::-1]


harmonics_of = shared(Harmonics)
