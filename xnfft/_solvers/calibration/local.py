"""Errors of single placements: whether the residual shows them, and how large they are."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from xnfft._solvers.calibration.fitting import Fitting
from xnfft._solvers.calibration.instrument import in_noise_units
from xnfft._solvers.calibration.rule import Choice
from xnfft._solvers.freedoms import UNIT_PRIOR
from xnfft._solvers.terms import Local
from xnfft._util.types import Array

# The bounds on a size, relative to the typical one, and the sizes that are tried against the present noise.
SIZES, _RATIOS = (0.01, 10.0), np.logspace(-2, 2, 41)
# A fit takes more of the noise away in some places than in others, which passes for this much evidence a sample.
_UNEVEN_FIT = 0.008


class Screening(NamedTuple):
    """The likeliest size, the logarithm of the odds in favour of it, and the energy that it explains."""

    size: float
    evidence: float
    energy: float


def screen(fitting: Fitting, part: Local, choice: Choice) -> Screening:
    """Weigh a residual that grows along a part's columns against white noise, each at its best level.

    The other local errors stay as they are fitted. The discrepancy takes what it describes, and its rest adds doubt.
    """
    match, instrument, typical = fitting.match, fitting.instrument, part.typical
    columns = in_noise_units(instrument.scan.local_columns(part, fitting.view), fitting.frame)
    samples, placements = match.samples, instrument.scan.placements.count
    freedoms = match.freedoms_with(instrument.local_columns(fitting.frame, without=part))
    residual = samples.data * match.turn - match.signal - choice.field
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

    count, total = 2 * samples.weights.sum() - samples.groups.count, float(np.vdot(residual, weighted).real) + 1e-300
    ratios = (typical * _RATIOS[:, None]) ** 2 * powers / UNIT_PRIOR
    left = max(total - shares.sum(), 1e-9 * total) + (shares / (1 + ratios)).sum(axis=1)

    def evidence(doubt: float) -> Array:
        added = doubt * count / 2
        return count / 2 * np.log((total + added) / (left + added)) - np.log1p(ratios).sum(axis=1) / 2

    best = int(evidence(0.0).argmax())
    # The ratios are to the noise that would be left.
    size = typical * np.clip(_RATIOS[best] * np.sqrt(left[best] / fitting.spare), *SIZES)
    odds = evidence(choice.discrepancy._replace(smooth=0.0, least=0.0).doubt).max() - _UNEVEN_FIT * count
    return Screening(float(size), float(odds), float(total - left[best]))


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
