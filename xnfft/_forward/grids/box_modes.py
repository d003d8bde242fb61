"""The radiating modes of sources that are mirror-symmetric, as on a box, for a preconditioner.

AᴴA is close to the power that the sources radiate, weighted by how densely the scan samples each direction. With
that weight made symmetric too, it splits into the eight classes, each real and small enough to be factorised.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.geometry.directions import angles_of, band_limit
from xnfft._forward.grids.hull import Directions
from xnfft._forward.grids.layers import ROUNDING
from xnfft._forward.grids.octants import ADDED_PARITY, Folded
from xnfft._forward.operators.fast.sharing import in_order
from xnfft._solvers.spectrum import right_vectors
from xnfft._util.blas import serial_blas
from xnfft._util.types import Array

# The work grows with the cube of this, and passes that of iterating without the modes.
_MOST_UNKNOWNS = 40_000
_DIGITS = 3
_ODD_IN_Z, _DUAL_SIDE = 4, 2
# Of all the weight: the difference between the two ends of the axis that is worth twice the work.
_LOPSIDED = 0.04
# Relative to the strongest: the modes that are left out.
_WEAKEST = 1e-5
# Rays from random sources to the samples, for each cell of directions.
_RAYS = 40
# Of the mean: the weight of directions that the scan does not cover.
_LEAST_WEIGHT = 1e-3


class _Class(NamedTuple):
    """The folded moments of one class that the unknowns reach: their orthonormal rows, and the factors on these."""

    points: Array
    components: Array
    factors: Array
    rows: sparse.csr_array


def is_symmetric(sources: Folded) -> bool:
    """Whether the folded moments are independent, so that the classes do not mix."""
    if sources.fold.shape[1] > _MOST_UNKNOWNS:
        return False
    gram = abs(sources.fold @ sources.fold.conj().T)
    return bool(gram.sum() < (1 + ROUNDING) * gram.trace())


class BoxModes:
    """``positions`` are those of the samples, in the coordinates of the sources' centre.

    ``weights`` is the column of weights on the far field, flat in (φ, component, θ), for which the modes are exact.
    """

    def __init__(self, sources: Folded, directions: Directions, positions: Array, operator: LinearOperator) -> None:
        halves = _weights(sources, directions, positions - sources.center)
        lopsided = np.abs(halves[0].sum() - halves[1].sum()) > _LOPSIDED * halves.sum()
        halves = halves if lopsided else halves.mean(axis=0, keepdims=True)
        meridian, ring = np.nonzero(halves[0])
        waves, readings = sources.tables(directions.theta[ring], directions.phi[meridian], float)
        roots = np.sqrt(8 / len(halves) * halves[:, None, meridian, ring, None])
        waves = np.ascontiguousarray(waves.swapaxes(1, 2))
        classes = [_class(sources, kind) for kind in range(8)]

        def radiated(kind: int) -> Array:
            own = classes[kind]
            mirrored = np.array([1, -1 if kind & _ODD_IN_Z else 1])[: len(halves), None, None, None]
            fields = np.moveaxis(mirrored * roots * readings, 3, 0)[own.components]
            fields *= (waves[kind ^ ADDED_PARITY[own.components], own.points] * own.factors[:, None])[:, None, None]
            return fields.reshape(own.points.size, -1)

        def factorised(group: tuple[int, ...]) -> tuple[Array, Array]:
            s, v = right_vectors(np.vstack([radiated(kind) for kind in group]).T, _WEAKEST)
            return s**2, v.astype(np.float32)

        # A scan that sees more of one end of its axis mixes the classes that differ only in that mirror.
        groups = [(kind, kind ^ _ODD_IN_Z) if lopsided else (kind,) for kind in range(8 // len(halves))]
        groups = [group for group in groups if not group[0] & _DUAL_SIDE]
        duals = [tuple(7 - kind for kind in group) for group in groups]
        # Electric and magnetic dipoles that swap roles radiate the same power, so classes come in equal pairs.
        paired = all(_dual(classes[kind], classes[7 - kind]) for kind in range(8))
        with serial_blas():
            found = list(in_order(factorised, groups if paired else groups + duals)) * (1 + paired)
        self._squares, self._vectors = [squares for squares, _ in found], [vectors for _, vectors in found]
        self._bounds = np.cumsum([len(vectors) for vectors in self._vectors])[:-1]
        classes = [classes[kind] for group in groups + duals for kind in group]
        self._fold = sparse.vstack([own.rows for own in classes], format="csr").astype(np.complex64)
        self._unfold = sparse.csr_array(self._fold.conj().T)

        # One product tells the gain of the probes.
        rng = np.random.default_rng(0)
        trial = self._filtered(rng.normal(size=(self._fold.shape[1], 1)), np.sqrt)
        gain = (
            np.linalg.norm(operator @ trial[:, 0].astype(complex)) ** 2
            / np.vdot(trial, self._filtered(trial, lambda squares: squares)).real
        )
        self._squares = [gain * squares for squares in self._squares]
        quarter = gain * np.hstack([halves[0], halves[-1, :, ::-1]])
        self.weights = np.tile(np.vstack([quarter, quarter[::-1]] * 2), 2).reshape(-1, 1).astype(np.float32)

    @property
    def squares(self) -> Array:
        """The squared singular values of the symmetric problem."""
        return np.concatenate(self._squares)

    def precondition(self, columns: Array, weight: float) -> Array:
        """Roughly (AᴴA + λ)⁻¹ times the part of the columns that radiates."""
        return self._filtered(columns, lambda squares: 1 / (squares + weight))

    def _filtered(self, columns: Array, factors: Callable[[Array], Array]) -> Array:
        pieces = np.split(
            np.ascontiguousarray(self._fold @ columns.astype(np.complex64)).view(np.float32), self._bounds
        )
        for piece, squares, vectors in zip(pieces, self._squares, self._vectors, strict=True):
            piece[:] = vectors @ (factors(squares).astype(np.float32)[:, None] * (vectors.T @ piece))
        return self._unfold @ np.concatenate(pieces).view(np.complex64)


def _class(sources: Folded, kind: int) -> _Class:
    """Half of the classes list magnetic moments first and reverse the electric ones, to match their duals."""
    count = len(sources.points)
    order = np.roll(np.arange(6), 3 * bool(kind & _DUAL_SIDE))
    points, components = np.tile(np.arange(count), 6), np.repeat(order, count)
    rows = sources.fold[6 * ((kind ^ ADDED_PARITY[components]) * count + points) + components]
    norms = np.sqrt((abs(rows) ** 2).sum(axis=1))
    used = np.flatnonzero(norms)
    factors = np.where((components[used] < 3) & bool(kind & _DUAL_SIDE), -1, 1) * norms[used]
    return _Class(points[used], components[used], factors, sparse.diags_array(1 / factors) @ rows[used])


def _dual(first: _Class, second: _Class) -> bool:
    return (
        np.array_equal(first.points, second.points)
        and np.array_equal(first.components, (second.components + 3) % 6)
        and np.allclose(np.abs(first.factors), np.abs(second.factors), rtol=ROUNDING, atol=0)
    )


def _weights(sources: Folded, directions: Directions, positions: Array) -> Array:
    """The power of the samples that the sources see round each direction of the first octant and the one below.

    It has the shape (2, φ, θ), and is zero in the directions that the sources' far fields do not need.
    """
    theta, phi = directions.theta[: directions.rings // 2], directions.phi[: directions.meridians // 4]
    rng, rays = np.random.default_rng(0), _RAYS * theta.size * phi.size
    starts = sources.points[rng.integers(len(sources.points), size=rays)] * rng.choice([-1, 1], (rays, 3))
    offsets = positions[np.resize(rng.permutation(len(positions)), rays)] - starts
    hits = np.minimum(np.array(angles_of(np.abs(offsets))) / (np.pi / 2), 1 - ROUNDING) * [[theta.size], [phi.size]]
    seen, areas = np.zeros((2, phi.size, theta.size)), np.sin(theta) / np.sin(theta).sum() / (2 * phi.size)
    np.add.at(
        seen,
        ((offsets[:, 2] < 0).astype(int), hits[1].astype(int), hits[0].astype(int)),
        1 / np.sum(offsets**2, axis=1),
    )
    seen = seen / seen.sum() + _LEAST_WEIGHT * areas

    def gathered(values: Array, radius: float) -> Array:
        """Summed along the first axis into as few entries as sources within this radius need."""
        count = min(len(values), band_limit(radius, _DIGITS) // 2 + 1)
        bounds, sums = np.arange(count + 1) * len(values) // count, np.zeros_like(values)
        sums[(2 * np.arange(count) + 1) * len(values) // (2 * count)] = np.add.reduceat(values, bounds[:-1])
        return sums

    rings = gathered(seen.T, np.linalg.norm(sources.points, axis=1).max())
    radii = np.hypot(*sources.points.T[:2]).max() * np.sin(theta)
    return np.array([gathered(ring, radius) for ring, radius in zip(rings, radii, strict=True)]).T
