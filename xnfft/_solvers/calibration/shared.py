"""Errors that many samples share: what the samples say of them, which of them to fit, and their sizes.

Some such errors look like an antenna. A prior on the sources would seem to tell the two apart, since it takes every
antenna to be white noise, and would then explain a real antenna away. So only the residual counts as evidence here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from xnfft._solvers.arrays import beside, to_host
from xnfft._solvers.calibration.likelihood import Match
from xnfft._solvers.default.evidence import Curvature
from xnfft._solvers.freedoms import UNIT_PRIOR
from xnfft._solvers.problem import consecutive
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.terms import Shared, View
from xnfft._util.types import Array

# The logarithm of the odds at which a part is taken in. Chance alone seldom gives a third of it.
DECISIVE = 12.0
# The sizes that are tried, relative to the typical one. Below the first, an error no longer matters.
_SIZES = np.logspace(-2.2, 1.5, 38)
# A part that is in stays in down to this share of the threshold, so that it does not come and go.
_HYSTERESIS = 0.6
# The samples cannot show a part if they leave more than this share of its typical size open.
_OPEN = 0.3
# Relative to a change of the signal: the squared remainder of one that the groups' phases take up wholly.
_ABSORBED = 1e-9
# A part is hidden if less than the first share of its change of the samples shows, and not at all above the second.
_HIDDEN = (0.003, 0.03)
# Faults of the model may make up this share of a residual that looks like noise.
_MODEL_SHARE = 0.5
# Up to the first multiple of its typical size an error is likelier than such a fault, and from the second it is not.
_UNUSUAL = (1.5, 4.0)
# A hidden part harms the pattern before it shows clearly, so one of a usual size needs this much less evidence.
_BENEFIT_OF_DOUBT = 7.0
# A usual size begins between these multiples of the typical one.
_USUAL = (0.1, 0.25)
# Where the prior on the sources counts, it may add up to this many times the information of the samples.
_MOST_FROM_PRIOR = 4.0


def relative_size(part: Shared, values: Array) -> float:
    """That of some unknowns, against the typical one."""
    return float(np.linalg.norm(values) / (part.typical * np.linalg.norm(part.shapes[0])))


class Choice(NamedTuple):
    """A root of a part's prior covariance, and the logarithm of the odds in favour of it.

    ``doubt`` is how much more of that it needs than other parts.
    """

    root: Array
    evidence: float
    doubt: float = 0.0

    def margin(self, part: Shared) -> float:
        return self.evidence - self.doubt - part.surprise


def _led(part: Shared, choice: Choice, leading: Array) -> Choice:
    """With no less room than the root of its leader's covariance suggests."""
    assert part.leader is not None
    size = min(relative_size(part.leader, leading), 1.0)
    if relative_size(part, choice.root) >= size:
        return choice
    return choice._replace(root=size * part.typical * part.shapes[0])


@dataclass(frozen=True, eq=False)
class SharedModel:
    """To first order, the misfit is θᵀ·information·θ − 2·scoreᵀ·θ in the unknowns θ of all parts.

    Attributes
    ----------
    values
        The unknowns at which that was worked out.
    responses
        For each unknown: the error of the point that one unit of it causes, if it is not corrected.
    reach
        The information that there would be, if no antenna could imitate the errors.
    misfit
        That of the fit, in noise variances.
    """

    places: Mapping[Shared, slice]
    values: Array
    information: Array
    score: Array
    responses: Any
    reach: Array
    misfit: float

    @classmethod
    def at(
        cls, parts: Sequence[Shared], values: Sequence[Array], view: View, match: Match, curvature: Curvature, like: Any
    ) -> "SharedModel":
        frame, freedoms = match.samples.frame, match.freedoms
        scale, rows = to_host(frame.scale), []
        for part in parts:
            gain, offset = part.effects(view)
            rows.append(part.pattern.T.toarray() * ((gain * view.signal + offset * view.turn) * scale))
        changes = np.concatenate(rows)
        visible = changes - freedoms.absorbed(changes)
        responses = curvature.solve(frame.adjoint(beside(visible, like)))
        left = changes - to_host(frame.signal(responses))
        real = np.ascontiguousarray(left).view(float)
        information = real @ np.ascontiguousarray(left - freedoms.absorbed(left)).view(float).T
        information, current = (information + information.T) / 2, np.concatenate(values)
        reach = (changes.conj() @ visible.T).real
        reach *= reach.diagonal() > _ABSORBED * np.linalg.norm(changes, axis=1) ** 2
        places = dict(zip(parts, consecutive([own.size for own in values]), strict=True))
        score = real @ np.ascontiguousarray(match.pull).view(float) + information @ current
        return cls(places, current, information, score, responses, reach, float(match.misfits.sum()))

    def with_source_prior(self, part: Shared, frame: Frame, y: Any) -> "SharedModel":
        """With what the prior on the sources says of a part, as far as the samples themselves say something too.

        That is for phases between channels, which twist the field out of the antenna's box. Where they only tilt it,
        the prior seems to hold them to first order, and does not; the samples then say nothing either.
        """
        own = self.places[part]
        responses = self.responses[own, : frame.size]
        weighted = (responses * frame.prior).conj()
        held, shown = to_host(weighted @ responses.T).real, _MOST_FROM_PRIOR * self.information[own, own]
        share = shown @ np.linalg.pinv(shown + held, hermitian=True)
        information, score = self.information.copy(), self.score.copy()
        information[own, own] += (share @ held + held @ share.T) / 2
        score[own] += share @ (to_host(weighted @ y[0, : frame.size]).real + held @ self.values[own])
        return replace(self, information=information, score=score)

    def _joint_root(self, roots: Mapping[Shared, Array]) -> Array:
        blocks = [roots.get(part, np.zeros((own.stop - own.start, 0))) for part, own in self.places.items()]
        return linalg.block_diag(*blocks)

    def posterior(self, roots: Mapping[Shared, Array]) -> tuple[Array, Array]:
        """The mean of all unknowns, and a root of their covariance. Parts without a prior are held at zero."""
        root = self._joint_root(roots)
        values, vectors = np.linalg.eigh(root.T @ self.information @ root)
        spread = root @ vectors / np.sqrt(2 * (np.maximum(values, 0) + UNIT_PRIOR))
        return 2 * spread @ (spread.T @ self.score), spread

    def _given_others(self, part: Shared, roots: Mapping[Shared, Array]) -> tuple[Array, Array]:
        """The information and the score of one part, when the others may take up what they can."""
        mean, spread = self.posterior({other: root for other, root in roots.items() if other is not part})
        own = self.places[part]
        link = self.information[own] @ spread
        return self.information[own, own] - 2 * link @ link.T, self.score[own] - self.information[own] @ mean

    def best(self, part: Shared, roots: Mapping[Shared, Array]) -> Choice:
        """The shape and the size under which the samples are likeliest."""
        information, score = self._given_others(part, roots)
        sizes = part.typical * _SIZES if part.stated is None else np.array([part.stated])
        choices = []
        for shape in part.shapes:
            values, vectors = np.linalg.eigh(shape.T @ information @ shape)
            ratios = sizes[:, None] ** 2 * np.maximum(values, 0) / UNIT_PRIOR
            fits = sizes[:, None] ** 2 * (vectors.T @ shape.T @ score) ** 2 / UNIT_PRIOR / (1 + ratios)
            evidence = np.sum(fits - np.log1p(ratios) / 2, axis=1)
            choices.append(Choice(shape * sizes[evidence.argmax()], float(evidence.max())))
        best = max(choices, key=lambda choice: choice.evidence)
        # With no evidence of its own, a forced part keeps its plainest shape and a size that leaves room for it.
        if part.forced and best.evidence - choices[0].evidence < DECISIVE / 4:
            best = choices[0]
        if part.forced and part.stated is None and best.evidence < DECISIVE:
            return Choice(part.shapes[0] * part.typical, best.evidence)
        return best._replace(doubt=self._doubt(part, best.root, information, score))

    def _doubt(self, part: Shared, root: Array, information: Array, score: Array) -> float:
        """A real residual holds errors of the model, and a part that an antenna can all but imitate magnifies them.

        So the more of such a part stays hidden, and the larger it comes out, the more of the misfit it must explain.
        """
        values = root @ np.linalg.solve(
            root.T @ information @ root + UNIT_PRIOR * np.eye(root.shape[1]), root.T @ score
        )
        own = self.places[part]
        shown = abs(values @ information @ values) / (abs(values @ self.reach[own, own] @ values) + 1e-300)
        hidden = np.interp(np.log(shown + 1e-300), np.log(_HIDDEN), (1, 0))
        size = relative_size(part, values)
        usual, unusual = np.interp(size, _USUAL, (0, 1)), np.interp(size, _UNUSUAL, (0, 1))
        return float(hidden * (unusual * _MODEL_SHARE * self.misfit - usual * _BENEFIT_OF_DOUBT))

    def matters(self, part: Shared) -> bool:
        """False if the groups' phases take all of it up, as they do the phase between ports that are read in turn."""
        return bool(self.reach.diagonal()[self.places[part]].any())

    def select(self, roots: Mapping[Shared, Array], threshold: float) -> dict[Shared, Choice]:
        """The parts to fit. From those that are in, it drops the weakest or adds the strongest, one at a time."""
        roots, parts = dict(roots), [part for part in self.places if self.matters(part)]
        roots = {part: root for part, root in roots.items() if part in parts}
        dropped: set[Shared] = set()
        while True:
            choices = {}
            for part in parts:
                choices[part] = self.best(part, roots)
                if part.leader in roots and part.stated is None:
                    choices[part] = _led(part, choices[part], roots[part.leader])
                if part in roots or part.forced or part.leader in roots:
                    roots[part] = choices[part].root
            free = [part for part in parts if not part.forced and part.leader not in roots]
            margins = {part: choices[part].margin(part) for part in free}
            weak = [part for part in margins if part in roots and margins[part] < _HYSTERESIS * threshold]
            strong = [part for part in margins if part not in {*roots, *dropped} and margins[part] > threshold]
            if weak:
                dropped.add(weakest := min(weak, key=margins.__getitem__))
                del roots[weakest]
            elif strong:
                strongest = max(strong, key=margins.__getitem__)
                roots[strongest] = choices[strongest].root
            elif (swap := self._swap(roots, margins, dropped)) is not None:
                dropped.add(swap[0])
                roots = swap[1]
            else:
                return {part: choices[part] for part in roots}

    def _swap(
        self, roots: Mapping[Shared, Array], margins: Mapping[Shared, float], dropped: set[Shared]
    ) -> tuple[Shared, dict[Shared, Array]] | None:
        """A fitted part that only stands in for a foremost one, and the roots with that in its place."""
        waiting = [part for part in margins if part.foremost and part not in {*roots, *dropped}]
        for fitted, part in product([part for part in margins if part in roots and not part.foremost], waiting):
            rest = {other: root for other, root in roots.items() if other is not fitted}
            if (choice := self.best(part, rest)).margin(part) > margins[fitted]:
                return fitted, rest | {part: choice.root}
        return None

    def is_open(self, part: Shared, roots: Mapping[Shared, Array]) -> bool:
        """Whether an error of the typical size could hide from the samples."""
        shape = part.shapes[0] * part.typical
        if not self.matters(part) or not shape.size:
            return False
        values, vectors = np.linalg.eigh(shape.T @ self._given_others(part, roots)[0] @ shape)
        left = shape @ vectors / np.sqrt(1 + np.maximum(values, 0) / UNIT_PRIOR)
        return bool(np.linalg.norm(left, 2) > _OPEN * np.linalg.norm(shape, 2))
