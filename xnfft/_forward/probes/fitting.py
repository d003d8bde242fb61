"""Few dipoles that have a given pattern."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from xnfft._forward.geometry.directions import fibonacci_directions, tangents_of
from xnfft._forward.probes.model import Elements
from xnfft._util.types import Array

_POINT_COUNTS = (1, 4, 6, 9, 13, 18, 25, 34, 46, 62, 84, 113, 152, 205, 277, 374)
# The radii to try, relative to the highest degree that a number of points can hold, in units of 1/k.
_RADII = (0.3, 0.5, 0.7)
# Limits how far the weights cancel each other, which would spoil the probe's near field.
_DAMPING = 1e-9
_FEWEST_DIRECTIONS = 1200
_HELD_OUT = 0.2
# A fit is better only if it lowers the error by this factor; two that do not, below the level, mean noise.
_GAIN, _NOISE_LEVEL = 0.85, 0.05


class Fitted(NamedTuple):
    """``error`` is the r.m.s. deviation in directions that the fit has not seen, relative to the pattern's."""

    elements: Elements
    error: float


def fit_dipoles(directions: Array, pattern: Array, k: float, accuracy: float) -> Fitted:
    """The fewest points on a sphere about the phase centre that reach the accuracy, or the pattern's own noise.

    The pattern holds a Cartesian vector for each direction. Each point has three electric and three magnetic weights.
    """
    center, rng = _phase_center(directions, pattern, k), np.random.default_rng(0)
    best, stalls = None, 0
    for count in _POINT_COUNTS:
        chosen = rng.permutation(_even_subset(directions, max(_FEWEST_DIRECTIONS, 9 * count)))
        unseen, seen = np.split(chosen, [int(np.ceil(_HELD_OUT * chosen.size))])
        if best is not None and seen.size < 3 * count:
            break
        fits = []
        for radius in np.multiply(_RADII, np.sqrt(3 * count) / k) if count > 1 else [0.0]:
            elements = _weights(center + radius * fibonacci_directions(count), directions[seen], pattern[seen], k)
            deviation = elements.pattern(k, directions[unseen]) - pattern[unseen]
            fits.append(Fitted(elements, float(np.linalg.norm(deviation) / np.linalg.norm(pattern[unseen]))))
        fit = min(fits, key=lambda fit: fit.error)
        best, stalls = (fit, 0) if best is None or fit.error < _GAIN * best.error else (best, stalls + 1)
        if best.error <= accuracy or (stalls >= 2 and best.error < _NOISE_LEVEL):
            break
    assert best is not None
    chosen = _even_subset(directions, max(4 * _FEWEST_DIRECTIONS, 9 * len(best.elements.offsets)))
    return Fitted(_weights(best.elements.offsets, directions[chosen], pattern[chosen], k), best.error)


def _even_subset(directions: Array, count: int) -> Array:
    """About this many of the directions, spread evenly over the part of the sphere that they cover."""
    tree = KDTree(directions)
    covered = np.unique(tree.query(fibonacci_directions(500))[1]).size / 500
    return np.unique(tree.query(fibonacci_directions(int(count / max(covered, 0.1))))[1])


def _phase_center(directions: Array, pattern: Array, k: float) -> Array:
    """The point from which the pattern's phase varies least, weighted by power."""
    chosen = _even_subset(directions, 4 * _FEWEST_DIRECTIONS)
    directions, pattern = directions[chosen], pattern[chosen]
    neighbours = KDTree(directions).query(directions, k=range(2, min(7, chosen.size) + 1))[1]
    products = np.einsum("dna,da->dn", pattern[neighbours], pattern.conj()).reshape(-1)
    steps = k * (directions[neighbours] - directions[:, None]).reshape(-1, 3)
    # A change of sign across a null says nothing of the place.
    weights = np.sqrt(np.maximum(products.real, 0))
    return np.linalg.lstsq(weights[:, None] * steps, weights * np.angle(products), rcond=1e-3)[0]


def _weights(points: Array, directions: Array, pattern: Array, k: float) -> Elements:
    first, second = tangents_of(directions)
    # By component, direction and weight: t·e and t·(u × m).
    readings = np.array([np.hstack([first, -second]), np.hstack([second, first])])
    phases = np.exp(1j * k * directions @ points.T)
    matrix = (phases[:, :, None] * readings[:, :, None]).reshape(2 * len(directions), -1)
    gram = linalg.blas.zherk(1.0, matrix, trans=2)
    gram[np.diag_indices_from(gram)] += _DAMPING * gram.diagonal().real.mean()
    wanted = np.sum(pattern * [first, second], axis=-1).reshape(-1)
    weights = linalg.cho_solve(linalg.cho_factor(gram), (wanted.conj() @ matrix).conj()).reshape(-1, 6)
    return Elements(points, weights[:, :3], weights[:, 3:])
