"""NUFFTs between nearly flat sets of points and a lateral Fourier series."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from xnfft._operators.fast.accuracy import Accuracy
from xnfft._operators.fast.gridding import Stencil, Window, table_nodes, table_positions
from xnfft._resources import thread_count
from xnfft._types import Array


class Sheet:
    """Points of shape (3, point) on a periodic grid, of which they fill one corner.

    Spectra have the shape (order, order, layer, component), with the orders as an FFT sorts them. Rows beyond
    the highest order mean nothing, and must be given as zero. The window's correction is left to the caller.

    Attributes
    ----------
    origin
        Where the grid starts.
    heights
        Those of the layers.
    """

    def __init__(
        self, points: Array, steps: Array, sizes: Array, orders: tuple[int, int], layers: int, accuracy: Accuracy
    ) -> None:
        self.window, self._sizes, self._orders, self._complex = Window(accuracy), sizes, orders, accuracy.complex
        low, depth = points.min(axis=1), np.ptp(points[2])
        self.origin = low[:2] - self.window.lead * steps
        nodes = chebyshev.chebpts1(layers)
        self.heights = low[2] + depth * (nodes + 1) / 2
        polynomials = chebyshev.chebvander(2 * table_nodes(4 * (layers - 1), accuracy) - 1, layers - 1)
        table = polynomials @ np.linalg.inv(chebyshev.chebvander(nodes, layers - 1))
        depths = table_positions((points[2] - low[2]) / (depth or 1), table)
        places = np.vstack([(points[:2] - low[:2, None]) / steps[:, None], depths])
        self._stencil = Stencil(places, table, self.window)

    def spectrum(self, values: Array) -> Array:
        """From values of shape (point, component)."""
        shape = self._stencil.extent[0], self._sizes[1], len(self.heights), values.shape[1]
        grid: Array = np.zeros(shape, self._complex)
        self._stencil.spread(values.take(self._stencil.order, axis=0), grid)
        # Rows that hold no points and orders that are not kept need no transform.
        grid = fft.fft(grid, axis=1, overwrite_x=True, workers=thread_count())
        rows: Array = np.zeros((self._sizes[0], 2 * self._orders[1] + 1, *shape[2:]), self._complex)
        _copy_orders(grid.swapaxes(0, 1), rows[: len(grid)].swapaxes(0, 1), self._orders[1])
        return fft.fft(rows, axis=0, overwrite_x=True, workers=thread_count())

    def values(self, spectrum: Array) -> Array:
        """The sum of a series at the points. Overwrites the spectrum."""
        rows = fft.ifft(spectrum, axis=0, norm="forward", overwrite_x=True, workers=thread_count())
        grid: Array = np.zeros((self._stencil.extent[0], self._sizes[1], *spectrum.shape[2:]), self._complex)
        _copy_orders(rows[: len(grid)].swapaxes(0, 1), grid.swapaxes(0, 1), self._orders[1])
        grid = fft.ifft(grid, axis=1, norm="forward", overwrite_x=True, workers=thread_count())
        return self._stencil.gather_unsorted(grid)


def _copy_orders(source: Array, target: Array, highest: int) -> None:
    target[: highest + 1], target[-highest:] = source[: highest + 1], source[-highest:]
