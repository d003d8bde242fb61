"""What the residual of a fit says of the shared errors, to first order.

Some such errors look like an antenna. A prior on the sources would seem to tell the two apart, since it takes every
antenna to be white noise, and would then explain a real antenna away. So only the residual counts as evidence here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from xnfft._solvers.arrays import beside, to_host
from xnfft._solvers.calibration.fitting import Fitting
from xnfft._solvers.freedoms import UNIT_PRIOR
from xnfft._solvers.problem import consecutive
from xnfft._solvers.survey.products import squares
from xnfft._solvers.terms import Shared
from xnfft._util.types import Array

# For each part that is in the model, a root of the prior covariance of its unknowns.
Priors: TypeAlias = Mapping[Shared, Array]

# Relative to a change of the signal: the squared remainder of one that the groups' phases take up wholly.
_ABSORBED = 1e-9
# Where the prior on the sources counts, it may add up to this many times the information of the samples.
_MOST_FROM_PRIOR = 4.0


class Posterior(NamedTuple):
    """The mean of all unknowns, a root of their covariance, and the logarithm of the odds against having no errors."""

    mean: Array
    spread: Array
    evidence: float


@dataclass(frozen=True, eq=False)
class Linearised:
    """The misfit is θᵀ·information·θ − 2·scoreᵀ·θ in the unknowns θ of all parts, in units of the ``variance``.

    Attributes
    ----------
    values
        The unknowns at which that was worked out.
    responses, visible
        For each unknown: the error of the point that one unit of it causes if it is not corrected, and what it
        leaves in the residual.
    """

    places: Mapping[Shared, slice]
    values: Array
    information: Array
    score: Array
    responses: Any
    visible: Array
    variance: float = 1.0

    @classmethod
    def at(cls, fitting: Fitting, candidates: Sequence[Shared]) -> "Linearised":
        """Of the parts that are fitted and some more, but for those that the groups' phases take up wholly."""
        frame, freedoms, fitted = fitting.frame, fitting.match.freedoms, fitting.instrument.shared
        rows: dict[Shared, Array] = {}
        for part in dict.fromkeys([*fitted, *candidates]):
            changes = part.changes(fitting.view) * to_host(frame.scale)
            some = changes.sum(axis=0, where=np.arange(len(changes))[:, None] % 2 == 0, keepdims=True)
            if part in fitted or squares(some - freedoms.absorbed(some)).sum() > _ABSORBED * squares(some).sum():
                rows[part] = changes
        responses, visible = _passed_through(fitting, list(rows.values()))
        real = visible.view(float)
        values = np.concatenate([np.zeros(0), *(fitted.get(part, np.zeros(part.count)) for part in rows)])
        information = real @ real.T if freedoms.empty else real @ (visible - freedoms.absorbed(visible)).view(float).T
        information = (information + information.T) / 2
        score = real @ np.ascontiguousarray(fitting.residual).view(float) + information @ values
        places = dict(zip(rows, consecutive([part.count for part in rows]), strict=True))
        model = cls(places, values, information, score, responses, visible)
        for part in fitted:
            if part.name == "phase" and part.classes is not None:
                model = model._with_source_prior(part, fitting)
        return model

    def _with_source_prior(self, part: Shared, fitting: Fitting) -> "Linearised":
        """With what the prior on the sources says of a part, as far as the samples themselves say something too.

        That is for phases between channels, which twist the field out of the antenna's box. Where they only tilt it,
        the prior seems to hold them to first order, and does not; the samples then say nothing either.
        """
        own, frame = self.places[part], fitting.frame
        responses = self.responses[own, : frame.size]
        weighted = (responses * frame.prior).conj()
        held, shown = to_host(weighted @ responses.T).real, _MOST_FROM_PRIOR * self.information[own, own]
        share = shown @ np.linalg.pinv(shown + held, hermitian=True)
        information, score = self.information.copy(), self.score.copy()
        information[own, own] += (share @ held + held @ share.T) / 2
        score[own] += share @ (to_host(weighted @ fitting.y[0, : frame.size]).real + held @ self.values[own])
        return replace(self, information=information, score=score)

    def under(self, variance: float) -> "Linearised":
        information, score = (own * (self.variance / variance) for own in (self.information, self.score))
        return replace(self, information=information, score=score, variance=variance)

    def _indices(self, parts: Sequence[Shared]) -> Array:
        return np.r_[(np.zeros(0, int), *(self.places[part] for part in parts))]

    def _factored(self, priors: Priors) -> tuple[Array, Array, float]:
        """The unknowns that have a prior, a root of their posterior covariance, and their Occam factor."""
        parts = [part for part in self.places if part in priors]
        inside = self._indices(parts)
        if not parts:
            return inside, np.zeros((0, 0)), 0.0
        root = linalg.block_diag(*(priors[part] for part in parts))
        curvature = root.T @ self.information[np.ix_(inside, inside)] @ root / UNIT_PRIOR
        # Rounding may leave the information a little negative.
        curvature[np.diag_indices_from(curvature)] *= 1 + 1e-9
        factor = np.linalg.cholesky(curvature + (1 + 1e-12 * abs(curvature).max()) * np.eye(len(curvature)))
        spread = linalg.solve_triangular(factor, root.T, lower=True, check_finite=False).T
        return inside, spread, float(np.log(factor.diagonal()).sum())

    def posterior(self, priors: Priors) -> Posterior:
        """Parts without a prior are held at zero."""
        inside, narrow, occam = self._factored(priors)
        spread = np.zeros((self.values.size, narrow.shape[1]))
        spread[inside] = narrow
        shown = spread.T @ self.score
        return Posterior(2 * spread @ shown, spread, float(2 * shown @ shown) - occam)

    def given_others(self, parts: Sequence[Shared], priors: Priors) -> tuple[Array, Array]:
        """The information and the score of some parts, when the others may take up what they can."""
        inside, spread, _ = self._factored({other: root for other, root in priors.items() if other not in parts})
        own = self._indices(parts)
        link = self.information[np.ix_(own, inside)] @ spread
        information = self.information[np.ix_(own, own)] - 2 * link @ link.T
        return information, self.score[own] - 2 * link @ (spread.T @ self.score[inside])


def _passed_through(fitting: Fitting, changes: list[Array]) -> tuple[Any, Array]:
    """For the rows of some arrays: how the point follows them, and what is left of them."""
    none = np.zeros((0, fitting.match.signal.size), complex)
    # With every phase known, a change of phase is that of level times j, and needs no solve of its own.
    twins = [
        fitting.match.freedoms.linear and own.shape == last.shape and np.array_equal(own, 1j * last)
        for last, own in zip([none, *changes], changes, strict=False)
    ]
    solved = np.concatenate([none, *(own for own, twin in zip(changes, twins, strict=True) if not twin)])
    rows, factors, stop = list[int](), list[complex](), 0
    for own, twin in zip(changes, twins, strict=True):
        stop += 0 if twin else len(own)
        rows += range(stop - len(own), stop)
        factors += [1j if twin else 1] * len(own)
    responses, left = fitting.followed(solved)
    turns = np.array(factors, complex)[:, None]
    return responses[beside(np.array(rows, int), responses)] * beside(turns, responses), left[rows] * turns
