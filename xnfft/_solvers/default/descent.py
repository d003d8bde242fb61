"""L-BFGS on many starts at once, so that they share each pass over the operator."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from xnfft._solvers.arrays import namespace
from xnfft._solvers.default.landscape import Landscape
from xnfft._solvers.optimize.lbfgs import Memory
from xnfft._solvers.stacks import real_dots
from xnfft._util.blas import adapt_blas

_CHECK_EVERY = 10
# Where the curvature along a line is small or negative, Newton's step is kept to about this many times the direction.
_REACH = 4.0
# The factors by which a step that makes the cost worse is cut, one after the other.
_CUTS = (0.3, 0.3, 0.1, 0.1, 0.0, 0.0)
_ROUNDING = 1e-15


def descent(land: Landscape, y: Any) -> Iterator[tuple[Any, Any]]:
    """From points of shape (start, column, entry): the points after each step, and what each has gained by it.

    A step takes one product and one adjoint product. Its line search needs none, since the image is linear in y.
    """
    frame, likelihood, xp, starts = land.frame, land.likelihood, namespace(y), len(y)
    shape = (*y.shape[:2], frame.size)

    def flat(stack: Any) -> Any:
        return xp.ascontiguousarray(stack).reshape(starts, -1)

    def precondition(rows: Any) -> Any:
        return flat(frame.precondition(rows.view(complex).reshape(shape))).view(float)

    memory, move, previous = Memory(frame.space.memory), None, None
    image = likelihood.image(y)
    reading = likelihood.at(image)
    while True:
        adapt_blas()
        gradient = flat(likelihood.gradient(y, reading.expected, rough=True)).view(float)
        if move is not None:
            memory.remember(move, gradient - previous)
        direction = memory.direction(gradient, None if frame.exact else precondition)
        heading = frame.point(direction.view(complex).reshape(shape))
        along = likelihood.image(heading, rough=True)

        linear, quadratic = real_dots(flat(y), flat(heading)), real_dots(flat(heading), flat(heading))
        rate = real_dots(flat(reading.expected), flat(along)) - linear
        least = xp.minimum(xp.abs(rate), quadratic) / _REACH + 1e-300
        length = rate / xp.maximum(quadratic - reading.curvature(along), least)
        for cut in _CUTS:
            moved = image + length[:, None, None] * along
            trial = likelihood.at(moved)
            gain = trial.reward - reading.reward - length * (2 * linear + length * quadratic)
            worse = gain < -_ROUNDING * likelihood.energy
            if not bool(worse.any()):
                break
            length = xp.where(worse, cut * length, length)
        move, previous = length[:, None] * direction, gradient
        y, image, reading = y + length[:, None, None] * heading, moved, trial
        yield y, gain


def descend(land: Landscape, y: Any, steps: int, enough: float = 0.1) -> Any:
    """Descend until ten steps gain less than ``enough`` for every start."""
    gained, start = 0.0, y
    for step, (y, gain) in enumerate(islice(descent(land, start), steps), start=1):
        gained += gain
        if step % _CHECK_EVERY == 0:
            if float(gained.max()) < enough * land.frame.resolution:  # type: ignore[attr-defined]
                return y
            gained = 0.0
    return y
