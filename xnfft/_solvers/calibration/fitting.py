"""A fit of the antenna, for an instrument as it is estimated so far."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, to_host
from xnfft._solvers.calibration.instrument import Instrument
from xnfft._solvers.calibration.likelihood import Match, turning_path
from xnfft._solvers.default.evidence import Curvature, expected_curvature
from xnfft._solvers.default.landscape import Landscape
from xnfft._solvers.default.refinement import follow_curvature, refine
from xnfft._solvers.spaces.factored import FactoredCurvature
from xnfft._solvers.spaces.iterative import IterativeFrame
from xnfft._solvers.spaces.space import Frame
from xnfft._solvers.survey.products import squares
from xnfft._solvers.terms import Shared, View
from xnfft._util.types import Array


def _unknowns(frame: Frame, y: Any) -> Array:
    return frame.unknowns(y, rough=True)[:, 0]


@dataclass(frozen=True, eq=False)
class Fitting:
    """A point in a frame.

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
    def residual(self) -> Array:
        """As it will be at the bottom of the minimum, which a point only approaches after a change of levels."""
        if not isinstance(self.curvature, FactoredCurvature):
            return self.match.pull
        slope = self.frame.adjoint(beside(self.match.pull[None], self.y)) - self.frame.prior * self.y
        change = to_host(self.frame.signal(self.curvature.solve(slope)))
        return self.match.pull - (change - self.match.freedoms.absorbed(change))[0]

    @property
    def spare(self) -> float:
        """The number of complex samples that the fit leaves unused."""
        return max(self.redundancy * (self.match.signal.size - self.frame.space.group_count / 2), 1.0)

    @cached_property
    def view(self) -> View:
        instrument, match, scale = self.instrument, self.match, to_host(self.frame.scale)
        local = match.samples.local
        # A local error may lie along one direction, where it counts twice as much as noise of the same power.
        variance = 1.0 if local is None else 1 + 2 * abs(local).power(2).sum(axis=1)
        spread = np.sqrt(variance + 2 * self.uncertainty * ~instrument.kept) / scale
        measured = instrument.corrected * match.turn
        unknowns = cache(partial(_unknowns, self.frame, self.y))
        gradient = partial(instrument.scan.gradient, unknowns, match.signal / scale)
        arrays = (match.signal / scale, measured, match.turn, instrument.gain, spread, instrument.kept)
        return View(*arrays, self.redundancy, unknowns, gradient)

    def followed(self, changes: Array) -> tuple[Any, Array]:
        """For rows of changes of the samples: how the point follows them, and what is left of them."""
        if not len(changes):
            return self.y[:0], changes
        shown = beside(changes - self.match.freedoms.absorbed(changes), self.y)
        responses = self.curvature.solve(self.frame.adjoint(shown))
        return responses, changes - to_host(self.frame.signal(responses))

    def with_(self, y: Any = None, instrument: Instrument | None = None) -> "Fitting":
        return replace(self, y=self.y if y is None else y, instrument=instrument or self.instrument)

    def with_errors(self, shared: Mapping[Shared, Array]) -> "Fitting":
        """With these shared errors, and all effects taken at this fit."""
        instrument = self.instrument.with_errors(shared, self.view)
        return self if instrument is self.instrument else self.with_(instrument=instrument)

    def in_frame(self, frame: Frame, instrument: Instrument) -> "Fitting":
        land = Landscape(frame, instrument.likelihood(frame))
        return replace(self, frame=frame, y=land.restored(self.land.saved(self.y)), instrument=instrument)

    def near(self, frame: Frame, y: Any) -> Any:
        """The point of this frame that has the phases of a point of another."""
        if isinstance(frame, IterativeFrame):
            return self.land.restored(frame.in_own_units(y))
        return self.land.fitted(self.land.likelihood.at(frame.signal(y) / frame.scale * self.frame.scale).expected)

    def refined(self, curvature: Curvature, enough: float) -> "Fitting":
        """With the instrument held, and as far as one curvature is good for."""
        if isinstance(curvature, FactoredCurvature):
            return self.with_(follow_curvature(self.land, self.y, curvature, enough)[0])
        return self.with_(refine(self.land, self.y, 1, 1.0).y)

    def moved(self, move: Any, shared: Mapping[Shared, Array]) -> "Fitting":
        """With other shared errors, which the point is expected to follow by a move."""
        if not self.frame.exact:
            return self.with_(self.y + move).with_errors(shared)
        signal = beside(turning_path(self.match, to_host(self.frame.signal(move)[0]), 1.0)[None], self.y)
        other = self.with_(self.frame.adjoint(signal) / (1 - self.frame.prior)).with_errors(shared)
        return other.with_(other.land.fitted(other.land.likelihood.at(signal).expected))
