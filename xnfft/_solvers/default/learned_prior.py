"""Learning where the sources are (sparse Bayesian learning, Tipping 2001).

An antenna's currents fill little of its box. Giving each candidate source a variance of its own, chosen to make the
data likely, removes freedom that the missing phases would otherwise turn into error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, cholesky, complex_normal, namespace, solve_lower, to_host
from xnfft._solvers.problem import Candidates
from xnfft._solvers.spaces.modal import FAINT, ModalFrame
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.spectrum import eigenpairs
from xnfft._solvers.stacks import outer_sum, plus_identity

_PASSES = 7
_PROBES = 127
# MacKay's update moves slowly, so it is raised to a power.
_HASTE = 1.6
# Currents lie between the candidates and run on past them, so each candidate's update has a share of its neighbours'.
_NEIGHBOURLY = 0.03
# A candidate that determines less than this share of one unknown is dropped.
_IDLE = 3e-3
# Found by trial on random problems; it grows a little with the number of coherent frequencies.
_OVERCONFIDENCE = 1.8


def learned_frame(
    frame: ModalFrame, y: Any, covariance: Callable[[slice], Any], rng: np.random.Generator, shifts: Any = None
) -> ModalFrame | None:
    """The frame of a prior that is learned from a fit under the white one. None if a block has no candidates.

    ``shifts`` has rows of further errors of the fit, which its ``covariance`` leaves out.
    """
    xp, variances, rotations = namespace(y), [], []
    for block, modes, white, gains in zip(
        frame.space.problem.blocks, frame.parts, frame.variances, frame.gains, strict=True
    ):
        candidates = block.candidates(white.size)
        if not candidates.columns.size:
            return None
        # Undo the white prior, to get what the data alone says of this block's modes, whatever the phases are.
        precision = xp.linalg.inv(covariance(modes))
        information = precision @ y[0, modes] / gains
        pulls = None if shifts is None else shifts[:, modes] @ precision.T / gains
        precision = (precision - xp.diag(frame.prior[modes])) / xp.outer(gains, gains)
        data, noise = _observed(precision, information)
        if pulls is not None:
            # As part of the fit's covariance they could exceed the prior, and leave a negative precision.
            noise = noise + outer_sum(pulls @ noise.T)
        prior = _learn(data, noise, candidates, beside(white, y), rng)
        values, vectors = eigenpairs(prior) if xp is np else xp.linalg.eigh(prior)
        kept = slice(-max(1, int((values > FAINT).sum())), None)
        variances.append(np.abs(to_host(values[kept])))
        rotations.append(vectors[:, kept])
    return ModalFrame(frame.space, frame.noise, frame.strength, variances, rotations)


def tempering(white: Frame, errors: Any, learned: Frame, sharper: Any) -> float:
    """The factor on the ``sharper`` errors under a learned prior, given those under the white one.

    A prior that was learned from the samples is too sure of itself, so the first part of its gain is not granted.
    """
    before, after = (float(((1 - f.prior) * abs(own) ** 2).sum()) for f, own in ((white, errors), (learned, sharper)))
    return float(np.clip(np.sqrt(before / after), 1, _OVERCONFIDENCE * len(white.parts) ** 0.25))


def _observed(precision: Any, information: Any) -> tuple[Any, Any]:
    """The modes as an observation, and the covariance of its noise."""
    xp, jitter = namespace(precision), 1e-11
    while (root := cholesky(plus_identity(precision, jitter))) is None:
        jitter *= 30
        if jitter > 1e3:
            raise FloatingPointError("The covariance is not finite.")
    noise = outer_sum(solve_lower(root, xp.eye(len(root), dtype=complex)).conj())
    return noise @ information, noise


def _learn(data: Any, noise: Any, candidates: Candidates, white: Any, rng: np.random.Generator) -> Any:
    """The modes' prior covariance: a sum over the candidates, and a share of the white one for what they miss."""
    xp, rows = namespace(data), beside(np.ascontiguousarray(candidates.columns.T, dtype=np.complex64), data)
    variances = np.full(len(rows), float(white.sum()) / float(xp.linalg.norm(rows)) ** 2)
    active, share = np.arange(len(rows)), 0.01

    def covariance() -> tuple[Any, Any]:
        scaled = rows[beside(active, data)] * beside(np.sqrt(variances[active]), data)[:, None]
        return scaled, outer_sum(scaled) + xp.diag(share * white)

    for _ in range(_PASSES):
        scaled, prior = covariance()
        if (factor := cholesky(prior + noise)) is None:
            break
        # Random probes give the diagonal of the posterior at a fraction of the cost of the whole inverse.
        probes = np.eye(len(data)) if len(data) <= _PROBES else complex_normal(rng, len(data), _PROBES) / _PROBES**0.5
        right = xp.concatenate([solve_lower(factor, data[:, None]), beside(probes, data)], axis=1)
        weights = solve_lower(factor, right, adjoint=True).conj()
        powers = xp.abs(scaled @ weights) ** 2
        found, determined = np.zeros((2, len(rows)))
        found[active], determined[active] = to_host(powers[:, 0]), to_host(powers[:, 1:].sum(axis=1))
        background = to_host(white @ xp.abs(weights) ** 2)
        share = min(share * max(background[0] / background[1:].sum(), 0.1) ** _HASTE, 1.0)
        power, count = (own + _NEIGHBOURLY * (candidates.neighbours @ own) for own in (found * variances, determined))
        growth = np.minimum(power[active] / (count[active] * variances[active] + 1e-300), 30)
        variances[active] *= growth**_HASTE
        idle = determined[active] * np.maximum(growth, 1) ** 4 < _IDLE
        variances[active[idle]], active = 0, active[~idle]
    return covariance()[1]
