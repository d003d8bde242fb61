"""Sources that stand on a lattice, such as the dipoles on a box, as layers of images."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xnfft._forward.grids.scan import means, split
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._util.types import Array

# Relative to the sources' extent and to the largest weight: what is only rounding.
ROUNDING = 1e-9
# A lattice with more crossings than this for each source point is no help.
_EMPTIEST = 30


def moment_map(sources: DipoleSet, prior: Array) -> sparse.coo_array:
    """From unknowns to moments, flat in the order (component, point): electric x, y and z, then magnetic."""
    empty = sparse.csr_array((3 * len(sources.points), sources.count))
    moments = sparse.vstack([empty if own is None else own for own in sources.moment_maps], format="csr")
    moments.data[np.abs(moments.data) < ROUNDING * np.abs(moments.data).max()] = 0
    moments.eliminate_zeros()
    return sparse.coo_array(moments @ sparse.diags_array(prior))


@dataclass(frozen=True, eq=False)
class Layers:
    """An image holds one component of the moments at one height, on the crossings of two sets of lines.

    ``layer_of`` and ``component_of`` describe the images, and ``paint`` maps the unknowns to all their pixels.
    """

    lines: tuple[Array, Array]
    heights: Array
    layer_of: Array
    component_of: Array
    paint: sparse.csr_array

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layer_of.size, self.lines[0].size, self.lines[1].size


def find_layers(sources: DipoleSet, prior: Array, axes: Array) -> Layers | None:
    """The layers across the last of the axes, if the sources stand on a lattice."""
    points = sources.points.T[axes]
    gap = ROUNDING * np.ptp(points, axis=1).max()
    labels = [split(np.zeros(points.shape[1], dtype=int), values, gap) for values in points]
    first, second, heights = (means(*pair) for pair in zip(labels, points, strict=True))
    if first.size * second.size * heights.size > _EMPTIEST * points.shape[1]:
        return None
    moments = moment_map(sources, prior)
    component, point = np.divmod(moments.row.astype(int), points.shape[1])
    kinds = 6 * labels[2][point] + component
    used = np.bincount(kinds) > 0
    pixels = ((np.cumsum(used) - 1)[kinds] * first.size + labels[0][point]) * second.size + labels[1][point]
    paint = sparse.csr_array((moments.data, (pixels, moments.col)), (used.sum() * first.size * second.size, prior.size))
    return Layers((first, second), heights, *np.divmod(np.flatnonzero(used), 6), paint)
