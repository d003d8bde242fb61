"""Second-order work: damped Newton steps, the covariance and the certificate."""

from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, cholesky, complex_normal, namespace, solve_lower
from xnfft._solvers.dense.descent import descend
from xnfft._solvers.dense.landscape import Landscape, bend, powers, slope

# Above this |v|², a group's phase is well defined, and its curvature along the phase factor negligible.
_STRONG = 200.0
_LENGTHS = np.array([0, 0.05, 0.25, 0.5, 1, 1.7])
_STEPS_PER_FACTOR = 4
# In noise variances: after a step that gains more, the curvature at its start no longer holds.
_STALE = 10.0


def plus_identity(matrix: Any, shift: float) -> Any:
    shifted = matrix.copy()
    shifted.reshape(-1)[:: len(matrix) + 1] += shift
    return shifted


class Curvature:
    """Half the Hessian, I − TᵀT, over the interleaved real and imaginary parts of y, with the common phase held.

    It is factorised on the smaller side of T, with the least damping from the given one up that makes it positive.
    """

    def __init__(self, land: Landscape, y: Any, damping: float = 0.0) -> None:
        xp, v = namespace(y), land.forward(y)
        power = powers(v)
        slopes, turn = slope(power), xp.exp(-1j * xp.angle(v[0]))
        weak = xp.flatnonzero(power < _STRONG)
        radial = xp.sqrt(xp.maximum(slopes + 2 * bend(slopes) * power, 0))
        rows = land.w[xp.concatenate([xp.arange(len(power)), weak])]
        rows *= xp.concatenate([-1j * turn * xp.sqrt(slopes), (turn * radial)[weak]])[:, None]
        t = xp.conjugate(rows, out=rows).view(float)
        gauge = (1j * y[0]).view(float) / (xp.linalg.norm(y) + 1e-300)
        pull = t @ gauge
        self._t = t if len(t) < t.shape[1] else None
        if self._t is None:
            gram, mixed = t.T @ t, pull @ t
            mixed -= gauge * (mixed @ gauge) / 2
            gram -= xp.stack([gauge, mixed], axis=1) @ xp.stack([mixed, gauge])
        else:
            t -= xp.outer(pull, gauge)
            gram = t @ t.T
        gram *= -1
        while (factor := cholesky(plus_identity(gram, 1 + damping))) is None:
            damping = max(10 * damping, 0.1 / land.energy, 1e-14)
            if not damping < 1e6:
                raise FloatingPointError("The Hessian is not finite.")
        self._factor, self.damping, self._y = factor, damping, y
        # Damping narrows the flattest valleys. If it is needed, the point may be this much further off.
        self.doubt = float(np.sqrt(max(1.0, damping * land.energy)))

    def solve(self, right: Any) -> Any:
        """H⁻¹ times real columns."""
        inner = right if self._t is None else self._t @ right
        inner = solve_lower(self._factor, solve_lower(self._factor, inner), adjoint=True)
        return inner if self._t is None else (right + self._t.T @ inner) / (1 + self.damping)

    def draw(self, rng: np.random.Generator, count: int) -> Any:
        """Errors of y of shape (count, mode), from the covariance H⁻¹/2."""
        noise = beside(rng.standard_normal((len(self._factor), count)), self._y)
        real = solve_lower(self._factor, noise, adjoint=True)
        if self._t is not None:
            direct = beside(rng.standard_normal((self._t.shape[1], count)), self._y)
            real = (direct + self._t.T @ real) / np.sqrt(1 + self.damping)
        return namespace(real).ascontiguousarray(real.T).view(complex) / np.sqrt(2)

    def errors(self, rng: np.random.Generator, count: int, variances: Any, blocks: int) -> Any:
        """Draws that allow for an antenna's likeness at all its frequencies. ``variances`` are the modes' prior ones.

        The prior takes the blocks as independent, so where it alone holds the phases, it counts one antenna's
        evidence once for each block. The rest of that error is added here.
        """
        draws, xp = self.doubt * self.draw(rng, count), namespace(self._y)
        if blocks == 1:
            return draws
        pull = (beside(complex_normal(rng, count, len(variances)), draws) / xp.sqrt(1 + variances)).view(float).T
        return draws + np.sqrt(blocks - 1) * xp.ascontiguousarray((self.solve(pull) - pull).T).view(complex)

    def covariance(self, modes: slice) -> Any:
        """E[δy·δyᴴ] for some of the modes."""
        xp, parts = namespace(self._y), slice(2 * modes.start, 2 * modes.stop)
        if self._t is None:
            root = solve_lower(self._factor, xp.eye(len(self._factor), parts.stop - parts.start, -parts.start))
        else:
            root = solve_lower(self._factor, self._t[:, parts])
        root = xp.ascontiguousarray(root).view(complex)
        covariance = root.T @ root.conj() / 2
        return covariance if self._t is None else plus_identity(covariance, 1) / (1 + self.damping)


def polish(
    land: Landscape, y: Any, steps: int, enough: float = 0.1, *, to_beat: float = np.inf, damped: bool = True
) -> tuple[Any, Curvature, list[float]]:
    """Damped Newton steps from a point of shape (1, mode). Gives the end, the last curvature and the costs.

    It gives up once its pace shows that it will not get near the cost ``to_beat``. Unless ``damped``, it starts
    without damping and ends with a curvature that is fit for a covariance.
    """
    costs, damping = [float(land.cost(y))], 1e3 / land.energy * damped
    for _ in range(steps):
        curvature = Curvature(land, y, min(damping, 1e-3))
        y, length, cost = _curved_step(land, y, curvature)
        before = costs[-1]
        for _ in range(_STEPS_PER_FACTOR - 1):
            if before - cost < 1e-3 * enough:
                break
            before, (y, _, cost) = cost, _curved_step(land, y, curvature)
        if before - cost > 0.01 * enough:
            y = descend(land, y[None], 10, enough)[0]
        costs.append(float(land.cost(y)))
        gain = costs[-2] - costs[-1]
        if gain < enough or costs[-1] - to_beat > 20 * gain:
            break
        damping = curvature.damping * (1 / 30 if length >= 0.5 else 1 if length >= 0.25 else 4)
    if not damped and (curvature.doubt > 1 or gain > _STALE):
        curvature = Curvature(land, y)
    return y, curvature, costs


def _curved_step(land: Landscape, y: Any, curvature: Curvature) -> tuple[Any, float, float]:
    """Follow Newton's direction with the groups' phases turning, not moving along a tangent.

    The flat valleys are smooth changes of phase, so they are curved in y but straight along this path.
    Gives the best point on it, with the step's length and the cost.
    """
    xp, v = namespace(y), land.forward(y)
    power = powers(v)
    descent = land.backward(v * slope(power)) - y
    step = land.forward(xp.ascontiguousarray(curvature.solve(descent.view(float).T).T).view(complex))
    lengths, strong = beside(_LENGTHS, y)[:, None, None], power > 9
    relative = lengths * (step / xp.where(strong, v, 1))
    path = xp.where(strong, v * (1 + relative.real) * xp.exp(1j * relative.imag), v + lengths * step)
    points = land.backward(path * slope(powers(path))[:, None])
    costs = land.cost(points)
    best = int(xp.argmin(costs))
    return points[best], float(_LENGTHS[best]), float(costs[best])


def certify(land: Landscape, y: Any) -> tuple[bool, bool]:
    """Whether no fit is better by more than two noise variances, and whether no distant one comes close.

    The reward is concave in |v|², so cost(y′) − cost(y) ≥ y′ᴴM y′ − yᴴM y for M = I − Wᴴ·diag(slope)·W.
    """
    xp = namespace(y)
    scaled = xp.sqrt(slope(powers(land.forward(y))))[:, None] * land.w
    length = float(xp.linalg.norm(y)) ** 2
    slack = length - float(xp.linalg.norm(scaled @ y[0])) ** 2
    # The Gram matrices of the two sides have the same eigenvalues.
    tall = len(scaled) >= scaled.shape[1]
    gram, top = (scaled.conj().T @ scaled, y[0]) if tall else (scaled @ scaled.conj().T, scaled @ y[0])
    if slack > 1 or cholesky(plus_identity(-gram, 1 + 1 / land.energy)) is None:
        return False, False
    # With this gap, a point that differs by a tenth costs at least 30 noise variances more.
    gap = 3000 / max(length, 1.0)
    return True, cholesky(plus_identity(xp.outer(top, top.conj()) / max(length, 1e-300) - gram, 1 - gap)) is not None
