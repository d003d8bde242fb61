"""One instrument for several fits: the frequencies of a sweep, or the members of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.calibration.linearised import Linearised
from xnfft._solvers.calibration.rule import Choice, best_size, decisive
from xnfft._solvers.problem import consecutive
from xnfft._solvers.terms import DECISIVE, Effect, Estimated, Known, Shared, View
from xnfft._util.types import Array

# To overrule others, an error has to explain this many times the energy of their discrepancy, which may imitate it.
_OVERRULING = 4.0


@dataclass(frozen=True, eq=False, kw_only=True)
class _Outline(Shared):
    """A part without its samples."""

    def changes(self, view: View) -> Array:
        raise NotImplementedError

    def effect(self, values: Array, view: View) -> Effect:
        raise NotImplementedError


class Shown(NamedTuple):
    """What one fit says of the errors that others may share, and whether it has corrected any of them.

    Its discrepancy is given as the evidence that an error of that energy would have, and as its whole size. All is
    in plain numbers and lists, so that it can go to other processes and into checkpoints.
    """

    parts: list[dict[str, Any]]
    information: list[list[float]]
    score: list[float]
    corrected: bool
    structure: float
    discrepancy: float

    @classmethod
    def by(cls, choice: Choice, discrepancy: float) -> "Shown":
        parts = sorted((part for part in choice.model.places if part.common), key=lambda part: (part.term, part.name))
        information, score = choice.model.given_others(parts, choice.priors)
        outlines = [
            {name: np.asarray(getattr(part, name)).tolist() for name in ("term", "name", "typical", "stated", "forced")}
            | {"shapes": [shape.tolist() for shape in part.shapes]}
            for part in parts
        ]
        corrected = any(part in choice.priors for part in parts)
        structure = float(choice.discrepancy.structure / choice.model.variance)
        return cls(outlines, information.tolist(), score.tolist(), corrected, structure, float(discrepancy))

    def model(self) -> Linearised:
        parts = [replace(_Outline(**own), shapes=[np.array(shape) for shape in own["shapes"]]) for own in self.parts]
        places: dict[Shared, slice] = dict(zip(parts, consecutive([part.count for part in parts]), strict=True))
        score = np.array(self.score)
        information = np.reshape(self.information, (score.size, score.size))
        return Linearised(places, np.zeros(score.size), information, score, None, np.zeros(0))


def pooled(fits: Sequence[Shown]) -> Known:
    """The errors that some fits share, by the rule that holds for one.

    Their evidence is averaged and not added, since a discrepancy may be alike in all. What changes from one to the
    next averages out, as standing waves do with frequency. A part on which half of them disagree is left to each.
    """

    def outline(model: Linearised) -> list[tuple[str, str, int]]:
        return [(part.term, part.name, part.count) for part in model.places]

    if not fits:
        return Known()
    models = [own.model() for own in fits]
    middle = models[len(models) // 2]
    models = [replace(own, places=middle.places) for own in models if outline(own) == outline(middle)]
    if len(models) < 2:
        return Known()
    information, score = (np.mean([getattr(own, name) for own in models], axis=0) for name in ("information", "score"))
    model = replace(middle, information=information, score=score)
    overruling = _OVERRULING * float(np.median([own.structure for own in fits]))
    priors = decisive(model, {part: part.shapes[0] * (part.stated or part.typical) for part in model.places})
    mean = model.posterior(priors).mean
    rests = [replace(own, score=own.score - own.information @ mean) for own in models]
    against = {part: np.array([best_size(rest, part, {}).evidence for rest in rests]) for part in model.places}
    agreed = [part for part, own in against.items() if np.mean(own > DECISIVE + overruling) < 0.5]
    # Where the fits scatter by more than they say, their mean is less sure too. The evidence is half of χ².
    scatter = max((2 * against[part].mean() / len(models) for part in agreed if part in priors), default=0.0)
    model = model.under(max(scatter, 1.0))
    priors = decisive(model, priors)
    mean, spread, _ = model.posterior(priors)
    parts = {}
    for part, place in ((part, model.places[part]) for part in agreed):
        parts[part.term, part.name] = (
            Estimated(mean[place], spread[place] @ spread[place].T) if part in priors else None
        )
    return Known(parts, overruling, float(np.median([own.discrepancy for own in fits])))
