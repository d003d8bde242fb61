"""A ground's reflection, as images of the receivers.

A receiver reads of the reflected field what its mirror image reads of the direct one, if each plane wave is weighted
by Fresnel's coefficients. Those depend only on the cosine c of the wave's angle from the normal, and an element that
lies deeper by d weights the wave by exp(−jkdc). So a short column of images can stand for them, over the waves that
matter to one receiver. The sources stay as they are, and every source model and engine works unchanged.
"""

import numpy as np
from numpy.polynomial.laguerre import laggauss

from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.sources.ground import HalfSpace
from xnfft._util.types import Array

# k times the depth of each image below the mirror point. Closer ones would cancel each other, which costs digits.
_DEPTHS = 1.5 * np.arange(4)
# Quadrature nodes: along the path of steepest descent, around the ray, and across the sources.
_ALONG, _AROUND, _ACROSS = 4, 6, 3
# Keeps the weights of grazing rays from growing past what the fast engine can cancel.
_DAMPING = 1e-9
_POINTS_AT_ONCE = 2**13


def with_images(receivers: DipoleSet, ground: HalfSpace, outline: Array, k: float) -> DipoleSet:
    """Receivers that also read the reflection of sources within an outline."""
    places = ground.mirrored(receivers.positions)
    electric, magnetic = -ground.flipped(receivers.electric), ground.flipped(receivers.magnetic)
    elements = [(receivers.positions, receivers.electric, receivers.magnetic)]
    if ground.perfect:
        elements.append((places, electric, magnetic))
    else:
        points = ground.mirrored(receivers.points)
        blocks = np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE)
        weights = np.concatenate([_column_weights(block, ground, outline, k) for block in blocks])[receivers.point_of]
        for index, depth in enumerate(_DEPTHS):
            moments = _weighted(electric, magnetic, ground.normal, weights[:, index])
            elements.append((places - depth / k * ground.normal, *moments))
    positions, electric, magnetic = map(np.concatenate, zip(*elements, strict=True))
    return DipoleSet(positions, electric, magnetic, np.tile(receivers.owner, len(elements)), receivers.count)


def _weighted(electric: Array, magnetic: Array, normal: Array, weights: Array) -> tuple[Array, Array]:
    """A horizontal dipole reads both polarizations, and needs one of the other kind to weight them differently."""
    vertical, horizontal, split, crossed = weights.T[..., None]

    def level(vectors: Array) -> Array:
        return vectors - (vectors @ normal)[:, None] * normal

    return (
        vertical * electric + split * level(electric) + crossed * np.cross(normal, magnetic),
        horizontal * magnetic - split * level(magnetic) + crossed * np.cross(normal, electric),
    )


def _column_weights(points: Array, ground: HalfSpace, outline: Array, k: float) -> Array:
    """Shape (point, depth, 4): least-squares fits of the four functions of c that ``_weighted`` takes."""
    cosines, roots = _waves_that_matter(points, ground.normal, outline, k)
    vertical, horizontal, split = ground.fresnel(cosines, k)
    wanted = roots[:, None] * np.stack([vertical, horizontal, split, cosines * split], axis=-1)
    offered = roots[:, None] * np.exp(-1j * cosines[..., None] * _DEPTHS)
    adjoint = offered.conj().transpose(0, 2, 1)
    return np.linalg.solve(adjoint @ offered + _DAMPING * np.eye(_DEPTHS.size), adjoint @ wanted)


def _waves_that_matter(points: Array, normal: Array, outline: Array, k: float) -> tuple[Array, Array]:
    """Complex cosines of shape (point, node), and the root of each node's weight.

    A spherical wave is a sum of plane waves at angles γ from the ray. Along cos γ = 1 − js/(kR) they add without
    oscillation, with the weight exp(−s). A fit with that weight keeps Sommerfeld's integral, ground wave included.
    """
    rays = outline - points[:, None]
    lengths = np.linalg.norm(rays, axis=2)
    angles = np.arccos(np.clip(rays @ normal / lengths, -1, 1))
    across, around = (np.cos(np.pi * (np.arange(count) + 0.5) / count) for count in (_ACROSS, _AROUND))
    middle, reach = (angles.max(axis=1) + angles.min(axis=1)) / 2, np.ptp(angles, axis=1) / 2
    # From here on the axes are point, across, along and around.
    incidence = (middle[:, None] + reach[:, None] * across)[:, :, None, None]
    along, weights = laggauss(_ALONG)
    cos_gamma = (1 - 1j * along / (k * lengths.mean(axis=1)[:, None]))[:, None, :, None]
    cosines = np.cos(incidence) * cos_gamma + np.sin(incidence) * np.sqrt(1 - cos_gamma**2) * around
    roots = np.sqrt(np.broadcast_to(weights[:, None], cosines.shape[1:]) / (_ACROSS * _AROUND))
    return cosines.reshape(len(points), -1), roots.reshape(-1)
