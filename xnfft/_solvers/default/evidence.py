"""What the samples leave open: draws of the error of a fit, and sources that the scan cannot see."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from xnfft._solvers.arrays import beside, complex_normal, namespace, to_host
from xnfft._solvers.freedoms import Freedoms
from xnfft._solvers.groups import Groups
from xnfft._solvers.result import DRAWS
from xnfft._solvers.spaces.conjugate import ConjugateCurvature
from xnfft._solvers.spaces.factored import FactoredCurvature
from xnfft._solvers.spaces.modal import ModalFrame
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.stacks import real_dots
from xnfft._util.types import Array

Curvature = FactoredCurvature | ConjugateCurvature

# The few draws that are kept would measure a single flat valley to ±2 dB. So the flattest are measured by many.
_MANY_DRAWS, _VALLEYS = 384, 4
# A tiny fixed regularization stands for a strength that no antenna has.
_MOST_STRENGTH = 10.0


class Errors(NamedTuple):
    """Rows of errors of a point's coordinates, and columns of unknowns that the samples do not show."""

    seen: Any
    unseen: Array


def phase_freedoms(frame: Frame, signal: Array) -> Freedoms:
    """Those of a perfect instrument, at a signal in units of the noise."""
    space = frame.space
    return Freedoms(signal, None if space.convex else Groups(space.problem.groups, space.group_count))


def expected_curvature(frame: Frame, y: Any, freedoms: Freedoms) -> Curvature:
    """The curvature at a point, averaged over the noise. Unlike the cost's own, it is positive everywhere."""
    if isinstance(frame, ModalFrame) and frame.space.can_hold(freedoms.columns.shape[1]):
        return FactoredCurvature(frame.rows(freedoms.columns), y, frame.energy)
    return ConjugateCurvature(frame, freedoms)


def errors_of(frame: Frame, y: Any, curvature: Curvature, rng: np.random.Generator) -> Errors:
    if isinstance(curvature, FactoredCurvature):
        seen, unseen = factored_errors(frame, curvature, rng), _unseen(frame, rng, DRAWS)
        if frame.space.convex:
            # The prior pulls every mode towards zero. Unlike draws, these pulls add up in the beam and in the power.
            seen = seen + beside(even_normal(rng, DRAWS, 1), seen) * curvature.solve(frame.prior * y)
        return Errors(seen, unseen)
    count = frame.space.budget.draws
    shared = curvature.coherent and frame.space.budget.one_unseen and not frame.exact
    antennas = frame.point(beside(complex_normal(rng, 1 if shared else count, frame.size), y) / frame.prior**0.5)
    if frame.exact:
        unseen = _unseen(frame, rng, count)
    elif shared:
        hidden = curvature.remainder(antennas, None)
        unseen = frame.unknowns(hidden, rough=True) * np.exp(2j * np.pi * np.arange(count) / count)
    else:
        hidden = ConjugateCurvature(frame, Freedoms(to_host(frame.signal(y)[0]))).remainder(antennas, None)
        unseen, antennas = frame.unknowns(hidden, rough=True), antennas - hidden
    if curvature.coherent and not frame.exact:
        # With all phases known, nothing is left of the part that the scan can see.
        antennas = frame.origin(namespace(y).empty((count, 0)))
    seen = curvature.remainder(np.sqrt(len(frame.parts)) * antennas, rng)
    if not frame.space.convex:
        # No sample tells the common phase, and no pattern depends on it.
        turn = 1j * y / namespace(y).linalg.norm(y)
        seen -= turn * real_dots(turn + 0 * seen, seen)[:, None]
    return Errors(seen[:, : frame.size], unseen)


def factored_errors(
    frame: Frame, curvature: FactoredCurvature, rng: np.random.Generator, *, independent: bool = False
) -> Any:
    """Draws that allow for an antenna's likeness at all its frequencies, unless the blocks are ``independent``.

    The prior takes the blocks as independent, so where it alone holds the phases, it counts one antenna's evidence
    once for each block. The rest of that error is added here.
    """
    count, blocks = DRAWS if frame.space.convex else _MANY_DRAWS, len(frame.parts)
    draws = curvature.doubt * curvature.draw(rng, count)
    if blocks > 1 and not independent:
        pull = beside(complex_normal(rng, count, frame.size), draws) * frame.prior**0.5
        draws += np.sqrt(blocks - 1) * (curvature.solve(pull) - pull)
    return representative(draws, rng)


def representative(draws: Any, rng: np.random.Generator) -> Any:
    """A few of many draws, with the true variance and evenly spread amplitudes along the directions of most error."""
    if len(draws) <= DRAWS:
        return draws
    xp, real = namespace(draws), namespace(draws).ascontiguousarray(draws).view(float)
    valleys = min(_VALLEYS, real.shape[1])
    powers, mixes = xp.linalg.eigh(real @ real.T)
    powers, mixes = xp.maximum(powers[-valleys:], 1e-300), mixes[:, -valleys:]
    directions = mixes.T @ real / xp.sqrt(powers)[:, None]
    amplitudes = even_normal(rng, DRAWS, valleys)
    # The scatter of the draws themselves lifts every power by about that of one draw's remainder.
    rest = real[:DRAWS] - real[:DRAWS] @ directions.T @ directions
    spreads = xp.sqrt(xp.maximum(powers - (rest**2).sum() / DRAWS, powers / 4) / len(draws))
    return (rest + (beside(amplitudes, real) * spreads) @ directions).view(complex)


def even_normal(rng: np.random.Generator, count: int, columns: int) -> Array:
    """Columns of evenly spread quantiles of the normal distribution, each in an order of its own."""
    quantiles = ndtri((np.arange(count) + 0.5) / count) if count > 1 else np.ones(1)
    quantiles /= np.sqrt(np.mean(quantiles**2))
    return np.column_stack([rng.permutation(quantiles) for _ in range(columns)])


def _unseen(frame: Frame, rng: np.random.Generator, count: int) -> Array:
    """Sources that the scan cannot see, as strong as those that it can."""
    assert isinstance(frame, ModalFrame)
    space, pieces = frame.space, []
    strengths = np.minimum(frame.strength, _MOST_STRENGTH * np.sqrt(space.energy / space.power))
    for block, modes, strength, weight in zip(space.problem.blocks, frame.kept, strengths, frame.weights, strict=True):
        pieces.append(block.unseen(strength * complex_normal(rng, block.shape[1], count), modes, weight))
    return np.concatenate(pieces)
