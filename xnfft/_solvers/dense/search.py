"""Steps 2 to 4: starts, annealing and the lift.

Every search begins as if the noise were strong, and cools towards the real level. Few modes and soft phases leave few
minima, and the best of them is followed as the detail comes in.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.arrays import beside, cholesky, complex_normal, namespace, solve_lower
from xnfft._solvers.dense.descent import descend
from xnfft._solvers.dense.landscape import Landscape
from xnfft._solvers.dense.newton import Curvature, plus_identity, polish
from xnfft._solvers.dense.reduction import Levels, Reduction

# From one stage to the next, the noise falls by 10 dB.
_COOLING = 10**0.5
_STAGE_STEPS = 40
_LIFT_RANK = 4
# Levels that move by less than this factor have settled.
_SETTLED = 1.08
_ROUNDS = 14
# In noise variances: a Newton step that gains less has found its minimum.
_ARRIVED = 10.0
_TRACE_DRAWS = 48
NEWTON_STEPS = 12


class Point(NamedTuple):
    """A stationary point, at the levels that its own residual implies."""

    levels: Levels
    y: Any
    curvature: Curvature
    costs: list[float]
    redundancy: float


def _normalised(levels: Levels) -> Any:
    """The design's W: each group's norm is divided out, except where it is mostly noise."""
    energies = (levels.reduction.group_energy / levels.noise[:, None] ** 2).sum(axis=0)
    return levels.land.w / beside(np.sqrt(np.maximum(energies, 1)), levels.land.w)[:, None]


def linear_start(levels: Levels, rng: np.random.Generator) -> Any:
    """Phase factors from the top eigenvectors of WᴴW.

    The strongest is the linear solution. The next ones give the first descent room to untie knots in the phase.
    """
    w, scaled = levels.land.w, _normalised(levels)
    xp = namespace(w)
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


def _fresh(land: Landscape, count: int, rng: np.random.Generator) -> Any:
    """Random starts, each with a second column for its first descent."""
    if not count:
        return namespace(land.w).zeros((0, 1, land.w.shape[1]), dtype=complex)
    return _lower(land, _stage(land, _random_phases(rng, land, count, 2)))


def cool(reduction: Reduction, restarts: int, rng: np.random.Generator) -> tuple[Levels, Any]:
    """Anneal the linear start and some random ones, until the best one's residual says that the noise is reached.

    Gives the levels, and the phases of all starts, the best first.
    """
    levels = reduction.hottest()
    levels = levels.at(levels.noise / _COOLING)
    xp, land = namespace(levels.land.w), levels.land
    y = _lower(land, _stage(land, linear_start(levels, rng)[None]))
    # Some join a stage late, so that not all take the same path.
    y, late = xp.concatenate([y, _fresh(land, restarts - restarts // 2, rng)]), restarts // 2
    for _ in range(2 * _ROUNDS):
        estimate, redundancy = levels.reestimate(y[int(xp.argmin(land.cost(y)))])
        if redundancy < 0.1 or np.all(estimate.noise > levels.noise / 2):
            break
        levels = Levels(reduction, np.maximum(estimate.noise, levels.noise / _COOLING), estimate.strength)
        phases, land = land.phases(y), levels.land
        y, late = xp.concatenate([_stage(land, phases), _fresh(land, late, rng)]), 0
    y = xp.concatenate([y, _fresh(land, late, rng)])
    return levels if redundancy < 0.1 else estimate, land.phases(y[xp.argsort(land.cost(y))])


def settle(levels: Levels, phases: Any, rng: np.random.Generator) -> Point:
    """Refine the fit and the levels in turn, until they agree."""
    steps_left, gain = 3 * NEWTON_STEPS, np.inf
    for remaining in reversed(range(_ROUNDS)):
        land = levels.land
        y = _stage(land, phases[None])[0]
        # Damping would hide the flattest valleys from the covariance, so a fit that has all but arrived has none.
        y, curvature, costs = polish(land, y, int(np.clip(steps_left, 1, 3)), _ARRIVED, damped=gain > 10 * _ARRIVED)
        steps_left, gain = steps_left - len(costs) + 1, costs[-2] - costs[-1]
        estimate, redundancy = levels.reestimate(y, curvature.draw(rng, _TRACE_DRAWS))
        change = np.abs(np.log([estimate.noise / levels.noise, np.sqrt(estimate.strength / levels.strength)])).max()
        if not remaining or steps_left < -3 or (change < np.log(_SETTLED) and (gain < _ARRIVED or steps_left <= 0)):
            break
        phases, levels = land.phases(y), estimate
    # The levels that the user has fixed hold exactly; estimated ones stay as they were used.
    fixed = levels.reduction.constrained(levels.noise, levels.strength)
    moved = not (np.array_equal(fixed.noise, levels.noise) and np.array_equal(fixed.strength, levels.strength))
    if moved:
        levels, y = fixed, fixed.land.backward(land.phases(y))
    if moved or gain > 1 or curvature.doubt > 1:
        y, curvature, last = polish(levels.land, y, 3, 1.0, damped=False)
        costs += last[1:]
    return Point(levels, y, curvature, costs, redundancy)


def _stages(levels: Levels) -> Iterator[Landscape]:
    hottest = levels.reduction.hottest().noise
    count = max(0, int(np.ceil(np.log(hottest / levels.noise).max() / np.log(_COOLING))))
    for stage in range(1, count):
        yield levels.at(hottest * (levels.noise / hottest) ** (stage / count)).land
    yield levels.land


def _random_phases(rng: np.random.Generator, land: Landscape, starts: int, columns: int) -> Any:
    phases = complex_normal(rng, starts, columns, len(land.w))
    return beside(phases / np.linalg.norm(phases, axis=1, keepdims=True), land.w)


def restart(levels: Levels, rng: np.random.Generator, *, count: int) -> Any:
    """The ends of random starts, half of which join a stage late."""
    xp, stages = namespace(levels.land.w), _stages(levels)
    land = next(stages)
    y, late = _fresh(land, count - count // 2, rng), count // 2
    for cooler in stages:
        phases, land = land.phases(y), cooler
        y, late = xp.concatenate([_stage(land, phases), _fresh(land, late, rng)]), 0
    return xp.concatenate([y, _fresh(land, late, rng)])


def lift(levels: Levels, rng: np.random.Generator, *, stages: int, steps: int) -> Any:
    """The end of a low-rank PhaseCut relaxation, projected to two columns and then to one after so many stages."""
    phases = _random_phases(rng, levels.land, 1, _LIFT_RANK)
    for stage, land in enumerate(_stages(levels), start=1):
        y = descend(land, land.backward(phases), steps if phases.shape[1] > 1 else _STAGE_STEPS, 1.0)
        if stage == stages or land is levels.land:
            y = _lower(land, y)
        phases = land.phases(y)
    return y


def cold_linear(levels: Levels, rng: np.random.Generator, *, decibels: float) -> Any:
    """The end of the linear solution for much less noise than a wrong fit suggests.

    On clean data with few links, it is right where annealing has taken a wrong turn early on.
    """
    cold = levels.at(np.maximum(levels.noise * 10 ** (-decibels / 20), levels.reduction.floor))
    scaled = _normalised(cold)
    xp, tall = namespace(scaled), len(scaled) > scaled.shape[1]
    gram, shift = scaled.conj().T @ scaled if tall else scaled @ scaled.conj().T, 1e-13
    while (factor := cholesky(plus_identity(-gram, 1 + shift))) is None and shift < 1:
        shift *= 100
    # The eigenvalues crowd below one, so only inverse iteration parts them.
    vector = beside(complex_normal(rng, len(gram), 1), gram)
    for _ in range(12):
        vector = solve_lower(factor, solve_lower(factor, vector / xp.linalg.norm(vector)), adjoint=True)
    return follow(levels, xp.exp(1j * xp.angle(scaled @ vector if tall else vector)).T)


def follow(levels: Levels, phases: Any) -> Any:
    """The end of a start that is near a minimum already."""
    return _stage(levels.land, phases[None])
