"""L-BFGS on many starts at once, so that they share each pass over the matrix."""

from collections import deque
from typing import Any

from xnfft._solvers.arrays import namespace
from xnfft._solvers.dense.landscape import Landscape, bend, powers, reward, slope

_MEMORY = 8
_CHECK_EVERY = 10
# Past this energy, the rounding of single precision reaches the noise.
_SINGLE_UP_TO = 1e12


def descend(land: Landscape, y: Any, steps: int, enough: float = 0.1) -> Any:
    """Descend from points of shape (start, column, mode), until ten steps gain less than ``enough``."""
    xp, shape = namespace(y), y.shape
    w = land.single if land.energy < _SINGLE_UP_TO else land.w
    v, y = land.forward(y), y.reshape(shape[0], -1)
    power = powers(v)
    rewards = reward(power).sum(axis=-1)
    pairs: deque[tuple[Any, Any, Any]] = deque(maxlen=_MEMORY)
    move = previous = xp.zeros((shape[0], 2 * y.shape[1]))
    gained = xp.zeros(shape[0])
    for step in range(1, steps + 1):
        slopes = slope(power)
        gradient = (y - land.backward(v * slopes[:, None], w).reshape(y.shape)).view(float)
        if step > 1:
            change = gradient - previous
            curvature = _dot(move, change)
            pairs.append((move, change, xp.where(curvature > 0, 1 / xp.maximum(curvature, 1e-300), 0)))
        direction = _direction(gradient, pairs)
        along = land.forward(direction.view(complex).reshape(shape), w).astype(complex)
        cross, square = (v.real * along.real + v.imag * along.imag).sum(axis=1), powers(along)
        linear, quadratic = _dot(y.view(float), direction), _dot(direction, direction)

        # Newton's step along the line, kept within reach where the curvature is small or negative.
        rate = (slopes * cross).sum(axis=-1) - linear
        curvature = quadratic - (slopes * square + 2 * bend(slopes) * cross**2).sum(axis=-1)
        length = rate / xp.maximum(curvature, xp.abs(rate) / 4 + 1e-300)
        for shrink in (0.3, 0.3, 0.1, 0.1, 0.0, 0.0):
            trial = xp.maximum(power + length[:, None] * (2 * cross + length[:, None] * square), 0)
            trial_rewards = reward(trial).sum(axis=-1)
            gain = trial_rewards - rewards - length * (2 * linear + length * quadratic)
            worse = gain < -1e-15 * land.energy
            if not bool(worse.any()):
                break
            length = xp.where(worse, shrink * length, length)
        move, previous = length[:, None] * direction, gradient
        y, v, power, rewards = y + move.view(complex), v + length[:, None, None] * along, trial, trial_rewards
        gained += gain
        if step % _CHECK_EVERY == 0:
            if float(gained.max()) < enough:
                break
            gained *= 0
    return y.reshape(shape)


def _dot(a: Any, b: Any) -> Any:
    return (a[:, None, :] @ b[:, :, None])[:, 0, 0]


def _direction(gradient: Any, pairs: deque[tuple[Any, Any, Any]]) -> Any:
    """The two-loop recursion. A pair without positive curvature has the weight zero."""
    direction, shares = -gradient, []
    for move, change, weight in reversed(pairs):
        shares.append(weight * _dot(move, direction))
        direction -= shares[-1][:, None] * change
    if pairs:
        _, change, weight = pairs[-1]
        scale = weight * _dot(change, change)
        direction /= namespace(scale).where(scale > 0, scale, 1)[:, None]
    for (move, change, weight), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - weight * _dot(change, direction))[:, None] * move
    return direction
