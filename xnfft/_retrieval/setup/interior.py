"""Candidate sources inside the antenna, over which the default solver learns its prior."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from xnfft._forward.operators.basis import outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.sources.layout import Layout
from xnfft._solvers.problem import Candidates
from xnfft._util.types import Array

# In wavelengths. A coarser grid than the second cannot stand in for currents between its points.
_STEP, _COARSEST = 0.2, 0.34
_FEWEST_POINTS, _MOST_POINTS = 400, 1500
_ENTRIES_AT_ONCE = 2**21


def interior_sources(layout: Layout, receivers: DipoleSet) -> Callable[[Array], Candidates] | None:
    """A function from sample vectors U to Uᴴ·A, for electric dipoles that fill the antenna.

    None for an aperture, for a volume of too many wavelengths, and with obstacles, whose echoes A would lack.
    """
    outline = outline_of(layout.antenna)
    low, high, wavelength = outline.min(axis=0), outline.max(axis=0), 2 * np.pi / layout.k
    size = high - low
    if len(layout.antenna) < len(layout.bases) or size.min() < 1e-3 * size.max():
        return None
    steps = wavelength * _STEP * 1.03 ** np.arange(-200, 1 + int(np.log(_COARSEST / _STEP) / np.log(1.03)))
    counts = np.ceil(size / steps[:, None]) + 1
    totals = counts.prod(axis=1)
    allowed = np.flatnonzero(totals <= np.where(steps < 0.99 * _STEP * wavelength, _FEWEST_POINTS, _MOST_POINTS))
    if not allowed.size:
        return None
    lines = [
        np.linspace(start, stop, int(count)) for start, stop, count in zip(low, high, counts[allowed[0]], strict=True)
    ]
    return partial(_projected, layout, receivers, lines)


def _projected(layout: Layout, receivers: DipoleSet, lines: list[Array], vectors: Array) -> Candidates:
    grid = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3)
    points = grid[np.any([basis.contains(grid) for basis in layout.antenna], axis=0)]
    pairs = KDTree(points / [line[1] - line[0] for line in lines]).query_pairs(1.1, output_type="ndarray")
    adjacent = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points), len(points)))
    rows, blocks = vectors.conj().T.astype(np.complex64), [np.empty((vectors.shape[1], 0), dtype=np.complex64)]
    step = max(1, _ENTRIES_AT_ONCE // (3 * receivers.count))
    for start in range(0, len(points), step):
        block = points[start : start + step]
        dipoles = DipoleSet.single(np.repeat(block, 3, axis=0), electric=np.tile(np.eye(3), (len(block), 1)))
        blocks.append(rows @ dipoles.matrix(receivers, layout.k).astype(np.complex64))
    return Candidates(np.hstack(blocks), sparse.kron(adjacent + adjacent.T, sparse.eye_array(3), format="csr"))
