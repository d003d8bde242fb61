"""Values between the nodes of a θ/φ grid, or NaN where the grid cannot give them. Angles are in degrees."""

import numpy as np

from xnfft._util.types import Array

# Files round their angles, and single precision holds 360° to about 3e-5°.
SAME_ANGLE = 1e-4
_WIDEST_STEP = 30.0
_POINTS_AT_ONCE = 2**15


def folded(theta: Array, phi: Array) -> tuple[Array, Array, Array]:
    """The same directions with θ in [0, 180] and φ in [0, 360), and the sign that this gives both components."""
    theta, phi = np.broadcast_arrays(np.mod(theta + SAME_ANGLE, 360.0) - SAME_ANGLE, phi)
    past = theta > 180 + SAME_ANGLE
    phi = np.mod(phi + 180.0 * past + SAME_ANGLE, 360.0) - SAME_ANGLE
    return np.clip(np.where(past, 360 - theta, theta), 0, 180), np.maximum(phi, 0), np.where(past, -1.0, 1.0)


def distinct(angles: Array) -> Array:
    ordered = np.unique(angles)
    return np.round(ordered[np.diff(ordered, prepend=-np.inf) > SAME_ANGLE], 9)


class Axis:
    """Sorted nodes, in runs between the gaps that are too wide to bridge."""

    def __init__(self, nodes: Array, *, periodic: bool = False) -> None:
        self.size = nodes.size
        self.nodes = np.concatenate([nodes - 360, nodes, nodes + 360]) if periodic else nodes
        steps = np.diff(self.nodes)
        neighbours = np.maximum(np.append(steps[1:], 0), np.insert(steps[:-1], 0, 0))[: steps.size]
        gaps = (steps > _WIDEST_STEP + SAME_ANGLE) | (steps > 8 * neighbours)
        self._run = np.concatenate([[0], np.cumsum(gaps)])
        self.unbroken = bool(steps.size and not gaps.any())
        self.step = float(np.median(steps[~gaps])) if (~gaps).any() else np.inf

    def _nearest(self, at: Array) -> Array:
        return np.searchsorted((self.nodes[1:] + self.nodes[:-1]) / 2, at)

    def index(self, at: Array) -> Array:
        """The node at each angle, or -1."""
        nearest = self._nearest(at)
        return np.where(np.abs(self.nodes[nearest] - at) <= SAME_ANGLE, nearest % self.size, -1)

    def stencil(self, at: Array, order: int) -> tuple[Array, Array]:
        """Indices and Lagrange weights of shape (angle, order). On a node, every index is that node's."""
        left = np.clip(np.searchsorted(self.nodes, at) - 1, 0, self.nodes.size - 1)
        first, stop = (np.searchsorted(self._run, self._run[left], side) for side in ("left", "right"))
        usable = (stop - first >= order) & (at >= self.nodes[first]) & (at <= self.nodes[stop - 1])
        start = np.where(usable, np.clip(left - order // 2 + 1, first, stop - order), 0)
        indices = start[:, None] + np.arange(order)
        nodes, weights = self.nodes[np.minimum(indices, self.nodes.size - 1)], np.ones(indices.shape)
        with np.errstate(all="ignore"):
            for shift in range(1, order):
                others = np.roll(nodes, shift, axis=1)
                weights *= (at[:, None] - others) / (nodes - others)
        exact = self.index(at)[:, None]
        weights = np.where(exact >= 0, 1 / order, np.where(usable[:, None], weights, np.nan))
        return np.where(exact >= 0, exact, indices % self.size), weights


def interpolate(values: Array, axes: tuple[Axis, Axis], theta: Array, phi: Array, order: int) -> Array:
    """Values of shape (..., θ, φ) at folded angles, by a polynomial through ``order`` nodes along each axis."""
    result = np.empty((*values.shape[:-2], theta.size), dtype=np.result_type(values, float))
    for start in range(0, theta.size, _POINTS_AT_ONCE):
        block = slice(start, start + _POINTS_AT_ONCE)
        rows, down = axes[0].stencil(theta.reshape(-1)[block], order)
        columns, across = axes[1].stencil(phi.reshape(-1)[block], order)
        near = values[..., rows[:, :, None], columns[:, None]]
        result[..., block] = np.einsum("...pij,pij->...p", near, down[:, :, None] * across[:, None])
    return result.reshape(*values.shape[:-2], *theta.shape)
