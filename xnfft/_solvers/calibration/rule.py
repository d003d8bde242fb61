"""The one rule: a shared error is fitted if the odds for it exceed e¹², beside the discrepancy and the other errors.

All parts are first fitted together, and the weakest is dropped until every one is decisive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from xnfft._solvers.calibration.discrepancy import Discrepancy, Yardstick
from xnfft._solvers.calibration.linearised import Linearised, Priors
from xnfft._solvers.freedoms import UNIT_PRIOR
from xnfft._solvers.terms import DECISIVE, Shared
from xnfft._util.types import Array

# The sizes that are tried, relative to the typical one. They are likely to lie within a factor of e¹·⁵ of it.
_SIZES, _SIZE_SPREAD = np.logspace(-3, 2, 41), 1.5
# The logarithm of the odds from which an error that is not corrected counts in the estimate. Chance gives 1 in 200.
_SUSPECT = DECISIVE / 4
# The samples cannot show a part if they leave more than this share of its typical size open.
_OPEN = 0.3


class _Size(NamedTuple):
    """A root of a part's prior covariance, the logarithm of the odds for it, and what its size has taken from those."""

    root: Array
    evidence: float
    oddness: float


class Suspect(NamedTuple):
    """A root of a part's prior covariance, and the chance that it is there: even at half the decisive evidence."""

    root: Array
    chance: float


@dataclass(frozen=True, eq=False)
class Choice:
    """The parts that are in the model, with the discrepancy's if it shows, and the model under its variance."""

    model: Linearised
    priors: Priors
    discrepancy: Discrepancy

    @property
    def corrected(self) -> list[Shared]:
        return [part for part in self.priors if part.corrected]

    @property
    def fields(self) -> list[Shared]:
        """The discrepancy's parts, whether it shows or not."""
        return [part for part in self.model.places if not part.corrected]

    @cached_property
    def field(self) -> Array:
        """What the discrepancy's parts describe of the residual."""
        mean = self.model.posterior(self.priors).mean
        places = [self.model.places[part] for part in self.fields]
        return sum((mean[own] @ self.model.visible[own] for own in places), np.zeros(self.model.visible.shape[1]))

    @cached_property
    def suspects(self) -> dict[Shared, Suspect]:
        """The errors that are not in the model, but for which there is some evidence."""
        found = {}
        for part in (part for part in self.model.places if part.corrected and part not in self.priors):
            size = best_size(self.model, part, self.priors)
            if (evidence := size.evidence - part.settled) > _SUSPECT:
                found[part] = Suspect(size.root, float(expit(evidence - DECISIVE / 2)))
        return found

    def is_open(self, part: Shared) -> bool:
        """Whether an error of the typical size could hide from the samples."""
        shape = part.shapes[0] * part.typical
        values, vectors = np.linalg.eigh(shape.T @ self.model.given_others([part], self.priors)[0] @ shape)
        left = shape @ vectors / np.sqrt(1 + np.maximum(values, 0) / UNIT_PRIOR)
        return bool(np.linalg.norm(left, 2) > _OPEN * np.linalg.norm(shape, 2))


def choose(model: Linearised, yardstick: Yardstick, *, on_trial: bool = False) -> Choice:
    """``on_trial`` takes in the suspects too, for a round after which they are judged again."""
    # The discrepancy comes last and starts small, so that it takes only what no term explains.
    parts = sorted(model.places, key=lambda part: not part.corrected)
    sizes = {part: part.stated or part.typical * (1 if part.corrected else _SIZES[0]) for part in parts}
    priors: Priors = {part: part.shapes[0] * size for part, size in sizes.items()}

    def weighed(priors: Priors) -> Linearised:
        nonlocal model
        return (model := model.under(_unexplained(model, priors, yardstick).variance))

    priors = decisive(model, priors, weighed, _SUSPECT if on_trial else DECISIVE)
    named = {part: root for part, root in priors.items() if part.corrected}
    fields = [best_size(model, part, priors).evidence for part in priors.keys() - named]
    # Where nothing of the discrepancy shows, its likeliest size is zero.
    if max(fields, default=0.0) < _SUSPECT and not _unexplained(model, named, yardstick).structure:
        priors = named
    discrepancy = _unexplained(model, priors, yardstick)
    return Choice(model.under(discrepancy.variance), priors, discrepancy)


def decisive(
    model: Linearised, priors: Priors, weighed: Callable[[Priors], Linearised] | None = None, needed: float = DECISIVE
) -> Priors:
    """The parts that stay, at their best sizes. ``weighed`` gives the model under the variance that some leave."""

    def resized(priors: Priors) -> tuple[Linearised, dict[Shared, _Size], dict[Shared, Array]]:
        own = model if weighed is None else weighed(priors)
        sizes = _resized(own, priors, list(priors))
        return own, sizes, {part: size.root for part, size in sizes.items()}

    own, sizes, left = resized(resized(priors)[2])
    # Most parts have too little evidence even while the discrepancy is held, so they need no closer look.
    for part in sorted(filter(_is_optional, left), key=lambda part: sizes[part].evidence):
        if part.leader is None and best_size(own, part, left).evidence < needed + part.settled:
            del left[part]
    while True:
        own, sizes, left = resized(left)
        optional = [part for part in filter(_is_optional, left) if part.leader not in left]
        margins = {part: _margin(own, sizes, part) - needed - part.settled for part in optional}
        if min(margins.values(), default=np.inf) > 0:
            return left
        del left[min(margins, key=margins.__getitem__)]


def _unexplained(model: Linearised, priors: Priors, yardstick: Yardstick) -> Discrepancy:
    """What is left of the residual by the parts that are corrected."""
    mean, spread, _ = model.posterior(priors)
    fitting, fields = yardstick.fitting, np.zeros((2, mean.size))
    change = ((mean - model.values) @ model.visible)[None]
    residual = fitting.residual - (change - fitting.match.freedoms.absorbed(change))[0]
    left = yardstick.measure(residual, used=float(np.sum(spread * (model.information @ spread))))
    for part in (part for part in priors if not part.corrected):
        fields[int(part.physical), model.places[part]] = mean[model.places[part]]
    smooth, described = model.variance * np.sum(fields @ model.information * fields, axis=1)
    return left._replace(smooth=smooth, described=described)


def _is_optional(part: Shared) -> bool:
    return part.corrected and not part.forced


def _resized(model: Linearised, priors: Priors, parts: list[Shared]) -> dict[Shared, _Size]:
    """Some parts' best sizes, one after the other."""
    priors, sizes = dict(priors), {}
    for part in parts:
        sizes[part] = best_size(model, part, priors)
        priors[part] = sizes[part].root
    return sizes


def _margin(model: Linearised, sizes: dict[Shared, _Size], part: Shared) -> float:
    """The evidence for a part, when the discrepancy may grow to take its place."""

    def evidence(own: dict[Shared, _Size]) -> float:
        oddness = sum(size.oddness for size in own.values())
        return model.posterior({other: size.root for other, size in own.items()}).evidence - oddness

    rest = {other: size for other, size in sizes.items() if other is not part}
    fields = [other for other in rest if not other.corrected]
    rest |= _resized(model, {other: size.root for other, size in rest.items()}, fields)
    return evidence(sizes) - evidence(rest)


def best_size(model: Linearised, part: Shared, priors: Priors) -> _Size:
    """The likeliest shape and size, beside the other parts."""
    information, score = model.given_others([part], priors)
    score = score if part.most is None else np.maximum(score, 0)
    sizes = part.typical * _SIZES if part.stated is None else np.array([part.stated])
    oddness = part.surprise + (part.stated is None) * (np.log(sizes / part.typical) / _SIZE_SPREAD) ** 2 / 2
    if not part.corrected:
        # A range may have next to none.
        oddness = np.where(sizes < part.typical, np.minimum(oddness, 1.0), oddness)
    found = []
    for shape in part.shapes:
        values, vectors = np.linalg.eigh(shape.T @ information @ shape)
        ratios = sizes[:, None] ** 2 * np.maximum(values, 0) / UNIT_PRIOR
        fits = sizes[:, None] ** 2 * (vectors.T @ shape.T @ score) ** 2 / UNIT_PRIOR / (1 + ratios)
        evidence = np.sum(fits - np.log1p(ratios) / 2, axis=1) - oddness
        best = int(evidence.argmax())
        found.append(_Size(shape * sizes[best], float(evidence[best]), float(oddness[best])))
    return max(found, key=lambda size: size.evidence)
