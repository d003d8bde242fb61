"""Learning where the sources are (sparse Bayesian learning, Tipping 2001).

An antenna's currents fill little of its box. Giving each candidate source a variance of its own, chosen to make the
data likely, removes freedom that the missing phases would otherwise turn into error.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.arrays import beside, cholesky, namespace, solve_lower, to_host
from xnfft._solvers.dense.landscape import Landscape
from xnfft._solvers.dense.newton import plus_identity, polish
from xnfft._solvers.dense.reduction import FAINT
from xnfft._solvers.dense.search import Point
from xnfft._solvers.problem import consecutive
from xnfft._types import Array
import os

KK = {}
FLOOR = 0
_PASSES = int(os.environ.get("PASSES", 8))
_RELAX = float(os.environ.get("RELAX", 1.3))
_GROUP = int(os.environ.get("GROUP", 1))
# A candidate that determines less than this share of one unknown is dropped.
_IDLE = 1e-3


class Learned(NamedTuple):
    """For each block, amplitudes of the left singular vectors: the fit, and rows of its errors."""

    amplitudes: list[Array]
    errors: list[Array]


def refit(point: Point, candidates: Sequence[Array], rng: np.random.Generator, draws: int) -> Learned:
    """Fit again, with a prior learned over ``candidates``: for each block, columns in its left singular vectors."""
    levels, xp = point.levels, namespace(point.y)
    roots, columns = [], []
    for block, (modes, noise) in enumerate(zip(levels.modes, levels.noise, strict=True)):
        variances, gains = (beside(values[block], point.y) for values in (levels.variances, levels.gains))
        # Undo the white prior, to get what the data alone says of this block's modes, whatever the phases are.
        precision = xp.linalg.inv(point.curvature.covariance(modes))
        information = precision @ point.y[0, modes] / gains
        precision = (precision - xp.diag(1 / (1 + variances))) / xp.outer(gains, gains)
        prior = _learn(precision, information, beside(candidates[block].astype(complex), point.y), variances)
        values, vectors = xp.linalg.eigh(prior)
        kept = slice(-max(1, int((values > FAINT).sum())), None)
        roots.append(vectors[:, kept] * xp.sqrt(xp.abs(values[kept]) / (1 + xp.abs(values[kept]))))
        columns.append(levels.reduction.overlaps[block][:, : len(gains)] @ roots[-1] / noise)
    land = Landscape(xp.concatenate(columns, axis=1), levels.energy)
    y, curvature, _ = polish(land, land.backward(levels.land.phases(point.y)), 4, 0.5)
    found, parts = xp.concatenate([y, curvature.draw(rng, draws)]), consecutive([root.shape[1] for root in roots])
    rows = [
        to_host(found[:, part] @ root.T) * noise for part, root, noise in zip(parts, roots, levels.noise, strict=True)
    ]
    return Learned([amplitudes[0] for amplitudes in rows], [amplitudes[1:] for amplitudes in rows])


def _learn(precision: Any, information: Any, candidates: Any, white: Any) -> Any:
    """The prior covariance of the modes: a sum over the candidates, and a share of the white one for what they miss."""
    xp, jitter = namespace(precision), 1e-12
    while (root := cholesky(plus_identity(precision, jitter))) is None:
        jitter *= 30
    data = solve_lower(root, information)
    # Rows are candidates, as seen through the whitened noise.
    seen, background = candidates.T @ root.conj(), (root.conj().T * white) @ root
    variances = xp.full(len(seen), float(white.sum()) / float((xp.abs(candidates) ** 2).sum()))
    share, active = 0.01, xp.arange(len(seen))
    for _ in range(_PASSES):
        scaled = seen[active] * xp.sqrt(variances)[:, None]
        factor = xp.linalg.cholesky(plus_identity(_gram(scaled) + share * background, 1.0))
        inverse = solve_lower(factor, xp.eye(len(factor), dtype=complex))
        weights = inverse.conj().T @ (inverse @ data)
        whitened = scaled.astype("complex64") @ inverse.T.astype("complex64")
        determined = (whitened.real**2 + whitened.imag**2).sum(axis=1)
        found = xp.abs(scaled @ weights.conj()) ** 2
        if _GROUP > 1:
            K = KK[_GROUP][active][:, active]
            found = K @ (found * variances) / variances
            determined = K @ determined
        variances = variances * xp.minimum(found / (determined + 1e-30), 30) ** _RELAX
        share *= (
            float((weights.conj() @ background @ weights).real / ((inverse @ background) * inverse.conj()).sum().real)
            ** _RELAX
        )
        share = max(min(share, 1), FLOOR)
        busy = (found > _IDLE * _IDLE) & (determined > _IDLE) | (found > _IDLE)
        active, variances = active[busy], variances[busy]
    if os.environ.get("DBG"):
        print("   active", len(active), "of", len(seen), "share", share)
    return _gram(candidates.T[active] * xp.sqrt(variances)[:, None]) + xp.diag(share * white)


def _gram(rows: Any) -> Any:
    """Σ row·rowᴴ, through a real symmetric product, which takes half the work."""
    real = namespace(rows).ascontiguousarray(rows).view(float)
    parts = real.T @ real
    return parts[0::2, 0::2] + parts[1::2, 1::2] + 1j * (parts[1::2, 0::2] - parts[0::2, 1::2])
