"""Errors of single placements: whether the residual shows them, and how large they are."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from xnfft._solvers.calibration.likelihood import Match
from xnfft._solvers.freedoms import UNIT_PRIOR
from xnfft._util.types import Array

# The sizes that are tried, relative to the typical one. Below the first, an error no longer matters.
SIZES = np.logspace(-2, 1, 31)
# A fit takes more of the noise away in some places than in others, which passes for this much evidence a sample.
_UNEVEN_FIT = 0.008
_DECISIVE = 15.0


class Screening(NamedTuple):
    """The likeliest size, the logarithm of the odds in favour of it, and that relative to what would be decisive."""

    size: float
    evidence: float
    strength: float


def screen(
    match: Match, columns: sparse.csc_array, others: sparse.csc_array | None, placements: int, typical: float
) -> Screening:
    """Weigh a residual that grows along ``columns`` against white noise, each at its best level.

    ``others`` are the columns of the further local errors that are fitted. Both are in units of the noise.
    """
    samples, freedoms = match.samples, match.freedoms_with(others)
    residual = samples.data * match.turn - match.signal
    weighted = residual - freedoms.absorbed(residual[None])[0] if not freedoms.empty else residual
    turned = sparse.csc_array(sparse.diags_array(match.turn) @ columns)
    taken = (freedoms.columns.T.conj() @ turned).real
    gram = _diagonal_blocks((turned.T.conj() @ turned).real, placements) - _gram_blocks(taken, placements)
    powers, axes = np.linalg.eigh(gram)
    scores = np.einsum("pij,pi->pj", axes, (turned.T.conj() @ weighted).real.reshape(placements, -1))
    shown = powers > 1e-9 * powers.max()
    if not shown.any():
        return Screening(typical, 0.0, 0.0)
    powers, shares = powers[shown], scores[shown] ** 2 / powers[shown]

    total = float(np.vdot(residual, weighted).real)
    count = 2 * samples.weights.sum() - samples.groups.count
    ratios = (typical * SIZES[:, None]) ** 2 * powers / UNIT_PRIOR
    left = max(total - shares.sum(), 1e-9 * total) + (shares / (1 + ratios)).sum(axis=1)
    evidence = count / 2 * np.log(total / left) - np.log1p(ratios).sum(axis=1) / 2
    best = float(evidence.max())
    return Screening(float(typical * SIZES[evidence.argmax()]), best, best / (_DECISIVE + _UNEVEN_FIT * count))


def _diagonal_blocks(matrix: sparse.sparray, count: int) -> Array:
    entries, width = sparse.coo_array(matrix), matrix.shape[0] // count
    blocks = np.zeros((count, width, width))
    blocks[entries.row // width, entries.row % width, entries.col % width] = entries.data
    return blocks


def _gram_blocks(columns: sparse.sparray, count: int) -> Array:
    """The diagonal blocks of columnsᵀ·columns, without the rest, which a long group would fill."""
    width = columns.shape[1] // count
    parts = [sparse.csc_array(columns)[:, first::width] for first in range(width)]
    return np.array([[first.multiply(second).sum(axis=0) for second in parts] for first in parts]).transpose(2, 0, 1)


def resized(size: float, coefficients: Array, variances: Array) -> tuple[float, float]:
    """MacKay's update of a size, and the number of coefficients that the samples determine."""
    determined = float(np.sum(1 - variances))
    change = np.sqrt(coefficients @ coefficients / determined) if determined > 1 else 1.0
    return size * float(np.clip(change, 0.2, 3)), max(determined, 1.0)
