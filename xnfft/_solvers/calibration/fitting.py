"""The antenna, the instrument and the levels, refined together in rounds of one curvature each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, to_host
from xnfft._solvers.budget import ARRIVED
from xnfft._solvers.calibration.instrument import Instrument, SharedError
from xnfft._solvers.calibration.likelihood import Match, turning_path
from xnfft._solvers.calibration.residual import Residual
from xnfft._solvers.calibration.shared import Choice, SharedModel
from xnfft._solvers.default.evidence import Curvature, expected_curvature
from xnfft._solvers.default.landscape import Landscape
from xnfft._solvers.default.refinement import follow_curvature, refine
from xnfft._solvers.freedoms import UNIT_PRIOR
from xnfft._solvers.spaces.factored import FactoredCurvature
from xnfft._solvers.spaces.iterative import IterativeFrame
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.structure import is_smoother
from xnfft._solvers.survey.products import inner, squares
from xnfft._solvers.terms import Shared, View
from xnfft._util.types import Array

# The shares of a step of the shared errors that are tried, until one lowers the cost.
_LENGTHS = (1.0, 0.35, 0.1, 0.0)
# In nepers: a larger change of level is far from linear.
_LARGEST_STEP = 0.7
# A curvature is followed for this many times the gain at which a round counts as the last.
_ROUGHLY = 10.0
# Draws of noise, with whose residuals the fit's own is compared.
_REFERENCES = 32


@dataclass(frozen=True, eq=False)
class Fitting:
    """A point in a frame, for an instrument.

    Attributes
    ----------
    redundancy
        The share of the samples that the fit leaves unused.
    uncertainty
        The variance of each sample's signal in noise variances, as far as it is known.
    """

    frame: Frame
    y: Any
    instrument: Instrument
    redundancy: float = 1.0
    uncertainty: Array | float = 0.0

    @cached_property
    def land(self) -> Landscape:
        return Landscape(self.frame, self.instrument.likelihood(self.frame))

    @cached_property
    def match(self) -> Match:
        return Match(self.land.likelihood, to_host(self.frame.signal(self.y)[0]))  # type: ignore[arg-type]

    @cached_property
    def cost(self) -> float:
        return self.match.cost + float((self.frame.prior * squares(self.y[:, : self.frame.size])).sum())

    @cached_property
    def curvature(self) -> Curvature:
        return expected_curvature(self.frame, self.y, self.match.freedoms)

    @cached_property
    def view(self) -> View:
        instrument, match, scale = self.instrument, self.match, to_host(self.frame.scale)
        local = match.samples.local
        # A local error may lie along one direction, where it counts twice as much as noise of the same power.
        variance = 1.0 if local is None else 1 + 2 * abs(local).power(2).sum(axis=1)
        spread = np.sqrt(variance + 2 * self.uncertainty * ~instrument.kept) / scale
        measured = instrument.corrected * match.turn
        gradient = partial(instrument.scan.gradient, self.frame, self.y, match.signal / scale)
        arrays = (match.signal / scale, measured, match.turn, instrument.gain, spread, instrument.kept)
        return View(*arrays, self.redundancy, gradient)

    @cached_property
    def residual(self) -> Residual:
        return Residual(self.instrument.scan, self.view, int(self.frame.ranks.sum()))

    def leaves_more_than_noise(self) -> bool:
        """By a closer look than that of ``residual``, where the curvature makes that cheap."""
        if self.residual.smooth > 0 or not self.residual.white:
            return True
        if not (self.instrument.shared and isinstance(self.curvature, FactoredCurvature)):
            return False
        frame, freedoms = self.frame, self.match.freedoms
        noise = freedoms.noise(np.random.default_rng(0), _REFERENCES)
        fitted = to_host(frame.signal(self.curvature.solve(frame.adjoint(beside(noise, self.y)))))
        return is_smoother(frame.space.problem, self.match.pull, noise - fitted + freedoms.absorbed(fitted))

    def assessed(self, redundancy: float, uncertainty: Array | float) -> "Fitting":
        other = replace(self, redundancy=redundancy, uncertainty=uncertainty)
        # Neither depends on what has changed, and both are costly.
        vars(other).update(land=self.land, match=self.match)
        return other

    def with_(self, y: Any = None, instrument: Instrument | None = None) -> "Fitting":
        return replace(self, y=self.y if y is None else y, instrument=instrument or self.instrument)

    def in_frame(self, frame: Frame, instrument: Instrument) -> "Fitting":
        land = Landscape(frame, instrument.likelihood(frame))
        return replace(self, frame=frame, y=land.restored(self.land.saved(self.y)), instrument=instrument)

    def near(self, frame: Frame, y: Any) -> Any:
        """The point of this frame that has the phases of a point of another."""
        if isinstance(frame, IterativeFrame):
            return self.land.restored(frame.in_own_units(y))
        return self.land.fitted(self.land.likelihood.at(frame.signal(y) / frame.scale * self.frame.scale).expected)

    def shared_model(self, candidates: Sequence[Shared], curvature: Curvature | None = None) -> SharedModel | None:
        """Of the parts that are fitted, and some more. A rougher ``curvature`` than the fit's own may serve."""
        fitted = self.instrument.shared
        parts = list(dict.fromkeys([*fitted, *candidates]))
        values = [fitted[part].values if part in fitted else np.zeros(part.pattern.shape[1]) for part in parts]
        if not parts:
            return None
        model = SharedModel.at(parts, values, self.view, self.match, curvature or self.curvature, self.y)
        for part in fitted:
            if part.name == "phase" and part.classes is not None:
                model = model.with_source_prior(part, self.frame, self.y)
        return model

    def refined(self, curvature: Curvature, promised: float = 0.0) -> "Fitting":
        """With the instrument held. After a step that has ``promised`` much, the next round will come anyway."""
        enough = _ROUGHLY * max(ARRIVED, promised)
        if isinstance(curvature, FactoredCurvature):
            return self.with_(follow_curvature(self.land, self.y, curvature, enough)[0])
        return self.with_(refine(self.land, self.y, 1, 1.0).y)

    def stepped(self, model: SharedModel, choices: dict[Shared, Choice]) -> tuple["Fitting", float]:
        """After a Gauss–Newton step of the shared errors, which the antenna follows; and the gain that it promised."""
        roots = {part: choice.root for part, choice in choices.items()}
        reach = np.concatenate([np.full(own.stop - own.start, part.reach) for part, own in model.places.items()])
        step = np.clip(model.posterior(roots)[0], -reach, reach) - model.values
        changes = [part.effects(self.view)[0] * (part.pattern @ step[own]) for part, own in model.places.items()]
        step /= max(1.0, np.abs(sum(changes).real).max() / _LARGEST_STEP)
        promised = float(step @ model.information @ step)
        follows = -(beside(step, self.y) @ model.responses)[None]
        before = _prior_cost(model, roots, model.values)
        for length in _LENGTHS:
            values = model.values + length * step
            shared = {
                part: SharedError(values[model.places[part]], root, part.effects(self.view))
                for part, root in roots.items()
            }
            trial = self.with_(instrument=replace(self.instrument, shared=shared))
            trial = trial.with_(trial._following(self.match, self.y, length * follows)).refined(
                self.curvature, promised
            )
            rise = min(trial.match.cost - self.match.cost, trial.cost - self.cost)
            # Parts that were dropped take their share of the fit with them.
            if (
                rise + _prior_cost(model, roots, values) - before < 1
                or not roots.keys() >= self.instrument.shared.keys()
            ):
                break
        return trial, promised

    def _following(self, match: Match, y: Any, move: Any) -> Any:
        if not self.frame.exact:
            return y + move
        signal = turning_path(match, to_host(self.frame.signal(move)[0]), 1.0)
        return self.land.fitted(self.land.likelihood.at(beside(signal[None], y)).expected)


def _prior_cost(model: SharedModel, roots: dict[Shared, Array], values: Array) -> float:
    units = [np.linalg.lstsq(root, values[model.places[part]])[0] for part, root in roots.items()]
    return UNIT_PRIOR * sum(inner(own, own) for own in units)
