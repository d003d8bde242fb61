"""NUFFTs of types 2 and 1 in two dimensions."""

from itertools import product

import numpy as np
from scipy import fft

from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.gridding import Stencil, Window, fine_size
from xnfft._util.resources import thread_count
from xnfft._util.types import Array


class FourierSeries:
    """Σ c[a, b]·exp(j(a·x + b·y)) at angles (x, y) of shape (2, point).

    Coefficients have the shape (*counts, column), and an axis of length n holds the orders from −(n // 2) upwards.
    Values have the shape (point, column).
    """

    def __init__(self, counts: tuple[int, ...], angles: Array, accuracy: Accuracy) -> None:
        window, self._complex = Window(accuracy), accuracy.complex
        self._sizes = np.array([fine_size(count + 1) for count in counts])
        rows, columns = (np.arange(count) - count // 2 for count in counts)
        self._orders = np.ix_(rows, columns)
        steps = 2 * np.pi / self._sizes
        self._sharpen = np.outer(window.correction(steps[0] * rows), window.correction(steps[1] * columns))[..., None]
        places = angles / steps[:, None] - window.lead
        starts = np.floor(places.min(axis=1)).astype(int)
        self._stencil = Stencil.flat(places - starts[:, None], window)
        self._kept = [(starts[axis] + np.arange(self._stencil.extent[axis])) % self._sizes[axis] for axis in (0, 1)]

    def _transformed(self, grid: Array) -> Array:
        return fft.ifft2(grid, axes=(0, 1), norm="forward", overwrite_x=True, workers=thread_count())

    def forward(self, coefficients: Array) -> Array:
        grid: Array = np.zeros((*self._sizes, coefficients.shape[2]), self._complex)
        grid[self._orders] = self._sharpen * coefficients
        return self._stencil.gather_unsorted(self._transformed(grid)[np.ix_(*self._kept)][:, :, None])

    def transposed(self, values: Array) -> Array:
        """With no conjugate."""
        spread: Array = np.zeros((*self._stencil.extent, values.shape[1]), self._complex)
        self._stencil.spread(values[self._stencil.order], spread)
        grid: Array = np.zeros((*self._sizes, values.shape[1]), self._complex)
        periods = (
            [slice(at, at + n) for at in range(0, len(kept), n)]
            for kept, n in zip(self._kept, self._sizes, strict=True)
        )
        for rows, columns in product(*periods):
            grid[np.ix_(self._kept[0][rows], self._kept[1][columns])] += spread[rows, columns]
        return self._sharpen * self._transformed(grid)[self._orders]
