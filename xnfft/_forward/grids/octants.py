"""The far field of dipoles, folded at the three planes through their middle.

A plane wave is a product of a cosine or a sine along each axis, so eight real tables over one octant of directions
and of points hold all interactions. The fields fall into eight classes, by their sign under each of the mirrors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.grids.hull import Directions
from xnfft._forward.grids.layers import ROUNDING, moment_map
from xnfft._forward.grids.scan import members, split
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._util.types import Array

# Bit a of a parity or of a class is set if it is odd along the axis a.
_BITS = (np.arange(8)[:, None] >> np.arange(3)) & 1
# The parity that the electric and magnetic components of a moment add to that of their distribution.
ADDED_PARITY = np.array([1, 2, 4, 6, 5, 3])


@dataclass(frozen=True, eq=False)
class Folded:
    """Sources as moments on one octant. ``fold`` maps the unknowns to them, flat in (parity, point, component).

    ``center`` and ``points`` are in radians of phase, the points counted from the centre.
    """

    center: Array
    points: Array
    fold: sparse.csr_array

    @classmethod
    def of(cls, sources: DipoleSet, prior: Array, local: Array, axes: Array) -> "Folded":
        """``local`` is k times the sources' points, along the given coordinate axes."""
        center = (local.min(axis=0) + local.max(axis=0)) / 2
        offsets, gap = local - center, ROUNDING * np.ptp(local)
        image = np.zeros(len(local), dtype=int)
        for values in np.abs(offsets).T:
            image = split(image, values, gap)
        sides = np.sign(offsets) * (np.abs(offsets) > gap)
        factors = np.prod(np.where(_BITS[:, None], 1j * sides, 1), axis=2)
        moments, count = moment_map(sources, prior), image.max() + 1
        component, point = np.divmod(moments.row.astype(int), len(local))
        component = np.argsort(np.r_[axes, axes + 3])[component]
        rows = 6 * (count * np.arange(8)[:, None] + image[point]) + component
        entries = (factors[:, point] * moments.data).reshape(-1), (rows.reshape(-1), np.tile(moments.col, 8))
        fold = sparse.csr_array(entries, (48 * count, sources.count))
        fold.eliminate_zeros()
        return cls(center, np.abs(offsets[members(image)]), fold)

    def tables(self, theta: Array, phi: Array, real: type) -> tuple[Array, Array]:
        """For directions in the first octant: the waves (parity, direction, point), and what the θ and φ components
        take of each component of a moment (2, direction, 6)."""
        radial, polar, azimuthal = spherical_frame(theta, phi)
        waves: Array = np.ones((1, theta.size, len(self.points)), real)
        for direction, coordinates in zip(radial.T, self.points.T, strict=True):
            lines, line_of = np.unique(coordinates, return_inverse=True)
            phases = np.outer(direction, lines)
            waves = np.concatenate([waves * wave(phases).astype(real)[:, line_of] for wave in (np.cos, np.sin)])
        return waves, np.stack([np.hstack([polar, azimuthal]), np.hstack([azimuthal, -polar])])


class OctantPattern:
    """Between columns of unknowns and far fields on a grid, flat in (φ, component, θ). In single precision."""

    def __init__(self, sources: Folded, directions: Directions) -> None:
        rings, meridians = directions.rings, directions.meridians
        ring, meridian = np.divmod(np.arange(rings * meridians // 8), meridians // 4)
        self._waves, readings = sources.tables(directions.theta[ring], directions.phi[meridian], np.float32)
        count = ring.size

        kind, part, place, component = np.ix_(range(8), range(2), range(count), range(6))
        rows, columns = (
            (2 * kind + part) * count + place,
            6 * ((kind ^ ADDED_PARITY[component]) * count + place) + component,
        )
        read = _sparse(readings[None], rows, columns)

        flips = _BITS[:, :, None]
        mirrored = np.where(flips[:, 0], meridians // 2 - 1 - meridian, meridian)
        mirrored = np.where(flips[:, 1], meridians - 1 - mirrored, mirrored)
        lower = np.where(flips[:, 2], rings - 1 - ring, ring)
        shift = np.exp(1j * spherical_frame(directions.theta[lower], directions.phi[mirrored])[0] @ sources.center)
        # θ reverses in the mirror z, and φ in each of the others.
        signs = (-1.0) ** np.column_stack([_BITS[:, 2], _BITS[:, 0] + _BITS[:, 1]])
        octant, part, place, kind = np.ix_(range(8), range(2), range(count), range(8))
        rows = (2 * mirrored[octant, place] + part) * rings + lower[octant, place]
        factors = linalg.hadamard(8)[octant, kind] * signs[octant, part] * shift[octant, place]
        unfold = _sparse(factors, rows, (2 * kind + part) * count + place)

        self._forward = [step.astype(np.complex64) for step in (sources.fold, read, unfold)]
        self._backward = [sparse.csr_array(step.conj().T) for step in self._forward]

    def forward(self, unknowns: Array) -> Array:
        fold, read, unfold = self._forward
        return unfold @ (read @ _times(self._waves, fold @ unknowns))

    def adjoint(self, fields: Array) -> Array:
        fold, read, unfold = self._backward
        return fold @ _times(self._waves.swapaxes(1, 2), read @ (unfold @ fields))


def _sparse(values: Array, rows: Array, columns: Array) -> sparse.csr_array:
    values, rows, columns = (own.reshape(-1) for own in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)))


def _times(tables: Array, columns: Array) -> Array:
    """Real tables times complex columns."""
    reals = np.ascontiguousarray(columns).reshape(8, tables.shape[2], -1).view(np.float32)
    return (tables @ reals).view(np.complex64).reshape(-1, columns.shape[1])
