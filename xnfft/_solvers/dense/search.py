"""Steps 2 to 4: starts, annealing and the lift.

Every search begins as if the noise were strong, and cools towards the real level. Few modes and soft phases leave few
minima, and the best of them is followed as the detail comes in.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.arrays import beside, complex_normal, namespace
from xnfft._solvers.dense.descent import descend
from xnfft._solvers.dense.landscape import Landscape
from xnfft._solvers.dense.newton import Curvature, polish
from xnfft._solvers.dense.reduction import Levels, Reduction

# From one stage to the next, the noise falls by 10 dB.
_COOLING = 10**0.5
_STAGE_STEPS = 50
_LIFT_RANK = 4
_MIXED = 0.3
# Levels that move by less than this factor have settled.
_SETTLED = 1.08
_ROUNDS = 14
_TRACE_DRAWS = 48
NEWTON_STEPS = 12


class Point(NamedTuple):
    """A stationary point, at the levels that its own residual implies."""

    levels: Levels
    y: Any
    curvature: Curvature
    costs: list[float]
    redundancy: float


def linear_start(levels: Levels, rng: np.random.Generator) -> Any:
    """Phase factors from the top eigenvectors of WᴴW, with each group's norm divided out.

    The first is the linear solution. The next ones give the first descent room to untie knots in the phase.
    """
    norms = np.sqrt((levels.reduction.group_energy / levels.noise[:, None] ** 2).sum(axis=0))
    w = levels.land.w
    xp, scaled = namespace(w), w / beside(np.sqrt(norms**2 + 1), w)[:, None]
    # A few steps of subspace iteration are enough for a start.
    span = beside(complex_normal(rng, w.shape[1], min(8, *w.shape)), w)
    for _ in range(12):
        span = xp.linalg.qr(((scaled @ span).conj().T @ scaled).conj().T)[0]
    image = scaled @ span
    phases = _leading(image.T, _LIFT_RANK)
    return phases / (xp.linalg.norm(phases, axis=0) + 1e-300)


def _leading(rows: Any, count: int) -> Any:
    """The strongest orthogonal combinations of some rows, the weakest first."""
    return namespace(rows).linalg.eigh(rows @ rows.conj().T)[1][:, -count:].conj().T @ rows


def _lower(land: Landscape, y: Any) -> Any:
    """From lifted starts to single columns, halving the rank and descending in turn."""
    while y.shape[1] > 1:
        y = namespace(y).stack([_leading(start, y.shape[1] // 2) for start in y])
        y = _stage(land, land.phases(y))
    return y


def _stage(land: Landscape, phases: Any) -> Any:
    return descend(land, land.backward(phases), _STAGE_STEPS, 1.0)


def cool(reduction: Reduction, rng: np.random.Generator) -> tuple[Levels, Any]:
    """Anneal the linear start until the residual says that the noise is reached. Gives the levels and the phases."""
    levels = reduction.hottest()
    levels = levels.at(levels.noise / _COOLING)
    phases = levels.land.phases(_lower(levels.land, _stage(levels.land, linear_start(levels, rng)[None]))[0])
    for _ in range(2 * _ROUNDS):
        y = _stage(levels.land, phases[None])[0]
        phases = levels.land.phases(y)
        estimate, redundancy = levels.reestimate(y)
        if redundancy < 0.1:
            break
        if np.all(estimate.noise > levels.noise / _COOLING):
            return estimate, phases
        levels = Levels(reduction, np.maximum(estimate.noise, levels.noise / _COOLING), estimate.strength)
    return levels, phases


def settle(levels: Levels, phases: Any, rng: np.random.Generator) -> Point:
    """Refine the fit and the levels in turn, until they agree."""
    steps_left = 3 * NEWTON_STEPS
    for remaining in reversed(range(_ROUNDS)):
        land = levels.land
        y = _stage(land, phases[None])[0]
        y, curvature, costs = polish(land, y, int(np.clip(steps_left, 1, NEWTON_STEPS // 2)), 1.0)
        steps_left -= len(costs) - 1
        estimate, redundancy = levels.reestimate(y, curvature.draw(rng, _TRACE_DRAWS))
        change = np.abs(np.log([estimate.noise / levels.noise, np.sqrt(estimate.strength / levels.strength)])).max()
        converged = costs[-2] - costs[-1] < 1 or steps_left <= 0
        if not remaining or (change < np.log(_SETTLED) and converged) or steps_left < -NEWTON_STEPS // 2:
            break
        phases, levels = land.phases(y), estimate
    # The levels that the user has fixed hold exactly; estimated ones stay as they were used.
    fixed = levels.reduction.constrained(levels.noise, levels.strength)
    if not (np.array_equal(fixed.noise, levels.noise) and np.array_equal(fixed.strength, levels.strength)):
        levels, y = fixed, fixed.land.backward(land.phases(y))
    y, curvature, last = polish(levels.land, y, 3, 0.02)
    return Point(levels, y, curvature, costs + last[1:], redundancy)


def _stages(levels: Levels) -> Iterator[Landscape]:
    hottest = levels.reduction.hottest().noise
    count = max(0, int(np.ceil(np.log(hottest / levels.noise).max() / np.log(_COOLING))))
    for stage in range(1, count):
        yield levels.at(hottest * (levels.noise / hottest) ** (stage / count)).land
    yield levels.land


def _random_phases(rng: np.random.Generator, land: Landscape, starts: int, columns: int) -> Any:
    phases = complex_normal(rng, starts, columns, len(land.w))
    return beside(phases / np.linalg.norm(phases, axis=1, keepdims=True), land.w)


def restart(levels: Levels, count: int, rng: np.random.Generator) -> Any:
    """The ends of random starts. Half of them join a stage late, so that not all take the same path."""
    xp, phases = namespace(levels.land.w), None
    for stage, land in enumerate(_stages(levels)):
        y = _stage(land, phases) if stage else xp.zeros((0, 1, land.w.shape[1]), dtype=complex)
        if joining := (count if stage or land is levels.land else (count + 1) // 2) - len(y):
            y = xp.concatenate([y, _lower(land, _stage(land, _random_phases(rng, land, joining, 2)))])
        phases = land.phases(y)
    return y


def lift(levels: Levels, rng: np.random.Generator) -> Any:
    """The end of a low-rank PhaseCut relaxation, projected to two columns and then to one.

    Where two fits are equally good, the relaxation is a mixture of both, so a strong second column is followed too.
    """
    xp, phases = namespace(levels.land.w), _random_phases(rng, levels.land, 1, _LIFT_RANK)
    for land in _stages(levels):
        y = _stage(land, phases)
        phases = land.phases(y)
    columns = _leading(y[0], 2)
    if float(xp.linalg.norm(columns[0])) < _MIXED * float(xp.linalg.norm(columns[-1])):
        return _lower(land, y)
    return xp.concatenate([_lower(land, y), _stage(land, land.phases(columns[:1, None]))])
