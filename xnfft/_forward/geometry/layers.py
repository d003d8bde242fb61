"""Points under and on a closed surface, closer together where it is sharp or thin."""

import numpy as np
from scipy.spatial import KDTree

from xnfft._forward.geometry.surfaces import Patches, Surface
from xnfft._util.types import Array

# In local spacings: how deep the inner points lie, and how far apart those on the surface are.
_DEPTH, TEST_STEP = 1.5, 0.6
# The depth as a share of the radius of the largest ball that fits under a point.
_ROOM = 0.7
# How much closer than the spacing points may come, and how many grading may add.
_FINEST, _EXTRA_POINTS = 8, 500
_MOST_SAMPLES, _NEIGHBOURS = 30_000, 10


def graded_layers(surface: Surface, spacing: float, near: Array) -> tuple[Patches, Patches, Array]:
    """An inner layer for auxiliary sources, a denser one on the surface to test them on, and its relative depths.

    A scattered field, continued inwards, is singular under edges and tips and at the images of sources ``near``
    the surface. The inner layer must pass above those places, and be the denser the shallower it lies.
    """
    step = min(max(spacing / _FINEST / 3, np.sqrt(surface._area() / _MOST_SAMPLES)), spacing / 4)
    fine = surface._samples(step)
    gaps = KDTree(near).query(fine.points, eps=0.5)[0]
    depths = np.minimum(_ROOM * _ball_radii(fine, _DEPTH * spacing / _ROOM, step / 4), _ROOM * gaps)
    finest, allowed = spacing / _FINEST, surface._area() / spacing**2 + _EXTRA_POINTS
    while np.sum(fine.areas / (sizes := np.clip(depths / _DEPTH, finest, spacing)) ** 2) > allowed:
        finest *= 1.1
    chosen, areas = _thinned(fine, sizes)
    inner = Patches(fine.points[chosen] - depths[chosen, None] * fine.normals[chosen], fine.normals[chosen], areas)
    chosen, areas = _thinned(fine, TEST_STEP * sizes)
    return inner, Patches(fine.points[chosen], fine.normals[chosen], areas), depths[chosen] / depths.max()


def _ball_radii(fine: Patches, largest: float, roughness: float) -> Array:
    """About the radius of the largest ball under each point that holds no other, from ever sparser neighbours.

    Steps lower than ``roughness``, as between the facets of a rounded mesh, do not count.
    """
    curvatures, others = np.full(fine.areas.size, 1 / largest), fine.points[KDTree(fine.points).indices]
    while len(others) > _NEIGHBOURS:
        distances, nearest = KDTree(others).query(fine.points, k=_NEIGHBOURS)
        drops = np.einsum("pna,pa->pn", fine.points[:, None] - others[nearest], fine.normals) - roughness
        curvatures = np.maximum(curvatures, np.max(2 * drops / (distances**2 + 1e-12 * largest**2), axis=1))
        if distances[:, -1].min() > 2 * largest:
            break
        others = others[::5]
    return 1 / curvatures


def _thinned(fine: Patches, sizes: Array) -> tuple[Array, Array]:
    """Samples about their sizes apart, the smallest first, and the area that each stands for."""
    tree, owner = KDTree(fine.points), np.full(sizes.size, -1)
    for index in np.argsort(sizes, kind="stable"):
        if owner[index] < 0:
            around = np.array(tree.query_ball_point(fine.points[index], 0.9 * sizes[index]))
            owner[around[(owner[around] < 0) & (fine.normals[around] @ fine.normals[index] > 0.3)]] = index
    chosen = np.unique(owner)
    lift = 0.1 * sizes[:, None] * fine.normals
    nearest = KDTree((fine.points + lift)[chosen]).query(fine.points + lift)[1]
    return chosen, np.bincount(nearest, fine.areas, chosen.size)
