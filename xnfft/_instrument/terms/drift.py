"""A level, and a phase where groups last long, that changes with time: smoothly, or in a few steps."""

from functools import cache, cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from xnfft._instrument.parts import Gain
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._instrument.term import Measured, Report, Term, Variable, listed
from xnfft._solvers.groups import Groups
from xnfft._solvers.terms import Calibration, Part, Shared, View
from xnfft._util.types import Array

_TYPICAL = {"level": 0.3 * NEPERS_PER_DECIBEL, "phase": np.radians(3)}
_DEGREE = 3
# The times over which the drift may be alike, as shares of the scan.
_SPANS = (0.4, 1.0, 0.15, 0.06, 0.02)
# Relative to the largest: the variance of a shape of drift that is too small to keep.
_NEGLIGIBLE = 1e-7
# A step is looked for between the means of so many placements on either side.
_STEP_WINDOWS = (8, 40)
# In standard deviations: a smaller jump of the residual is not worth a solve.
_STEP_CONTRAST = 3.5
_SHORTEST_STRETCH = 4


@cache
def _shapes(count: int) -> list[Array]:
    """Roots of Matérn covariances of the splines' coefficients, with the mean, which no scan can tell, taken out."""
    lags = np.abs(np.subtract.outer(*[np.linspace(0, 1, count)] * 2))
    centring, shapes = np.eye(count) - 1 / count, []
    for span in _SPANS:
        scaled = np.sqrt(5) * lags / span
        covariance = centring @ ((1 + scaled + scaled**2 / 3) * np.exp(-scaled)) @ centring
        values, vectors = np.linalg.eigh(covariance * count / np.trace(covariance))
        kept = values > _NEGLIGIBLE * values[-1]
        shapes.append(vectors[:, kept] * np.sqrt(values[kept]))
    return shapes


class Drift(Term):
    name = "drift"
    sizes: ClassVar = {"level": "level", "phase": "phase"}
    variables: ClassVar = {"drift_level": Variable("position", "dB"), "drift_phase": Variable("position", "degree")}
    assumption = "nothing drifted slowly"

    @cached_property
    def _times(self) -> Array:
        """Of each sample, from 0 to 1."""
        times = self.bench.campaign.times[self.bench.along("position")]
        return (times - times.min()) / (np.ptp(times) or 1.0)

    @cached_property
    def _moments(self) -> Groups:
        """The distinct times, in order."""
        moments, labels = np.unique(self._times, return_inverse=True)
        return Groups(labels, moments.size)

    @cached_property
    def _steps(self) -> dict[tuple[str, int], Gain]:
        """Those that were proposed, so that each is one part however often it comes up."""
        return {}

    @property
    def _names(self) -> tuple[str, ...]:
        return ("level", "phase") if self.bench.lasting else ("level",)

    def parts(self) -> list[Part]:
        count = self.bench.resolution
        if count <= _DEGREE or not self._times.any():
            return []
        knots = (np.arange(count + _DEGREE + 1) - _DEGREE) / (count - _DEGREE)
        pattern = sparse.csr_array(BSpline.design_matrix(self._times, knots, _DEGREE, extrapolate=True))
        return [
            Gain(**self.wishes(n), pattern=pattern, shapes=_shapes(count), typical=_TYPICAL[n], common=True)
            for n in self._names
        ]

    def propose(self, view: View) -> list[Shared]:
        """A step at each width's sharpest jump of the residual."""
        moments, weights = self._moments, view.kept / view.spread**2
        powers = np.cumsum(np.append(0, moments.total(weights * np.abs(view.signal) ** 2)))
        errors = np.cumsum(np.append(0, moments.total(weights * view.signal.conj() * (view.measured - view.signal))))
        steps, places = dict[tuple[str, int], None](), np.arange(1, moments.count)
        for name, window in ((name, window) for name in self._names for window in _STEP_WINDOWS if places.size):
            sums = errors.imag if name == "phase" else errors.real
            ends = np.clip([places - window, places + window], 0, moments.count)
            sides = np.abs(powers[ends] - powers[places]) + 1e-300
            jumps = (sums[ends[1]] - sums[places]) / sides[1] - (sums[places] - sums[ends[0]]) / sides[0]
            contrasts = np.abs(jumps) / np.sqrt((0.5 / sides).sum(axis=0) * view.redundancy)
            # Steps this close to an end would only stand in for outliers.
            contrasts *= np.minimum(places, moments.count - places) >= _SHORTEST_STRETCH
            if contrasts.max() > _STEP_CONTRAST:
                steps[name, int(places[contrasts.argmax()])] = None
        return [self._step(*step) for step in steps]

    def _step(self, name: str, moment: int) -> Shared:
        known = self._steps
        if (name, moment) not in known:
            later = 1.0 * (self._moments.labels >= moment)
            known[name, moment] = Gain(
                term=self.name,
                name=name,
                pattern=sparse.csr_array((later - later.mean())[:, None]),
                shapes=[np.ones((1, 1))],
                typical=_TYPICAL[name],
                surprise=float(np.log(self._moments.count)),
            )
        return known[name, moment]

    def report(self, calibration: Calibration, block: int) -> Report:
        found = {f"drift_{name}": self.along(calibration, name, block, f"drift_{name}") for name in ("level", "phase")}
        findings = []
        for name, digits, unit in (("level", 2, " dB"), ("phase", 1, "°")):
            if np.isfinite((own := found[f"drift_{name}"]).value).any():
                size = Measured(np.nanmax(own.value) - np.nanmin(own.value), np.nanmax(own.uncertainty))
                steps = [step for step in self._steps.values() if step.name == name and step in calibration.fitted]
                firsts = [str(first) for first in sorted(map(self._first_after, steps))]
                where = f", with a step at position {listed(firsts)}" if firsts else ""
                text = f"The {name} drifts by {size.value:.{digits}f}{unit} over the scan{where}"
                findings.append(self.finding(f"drift_{name}", size, text))
        return found, findings

    def _first_after(self, step: Gain) -> int:
        later = np.flatnonzero(step.pattern.toarray()[:, 0] > 0)
        return int(self.bench.along("position")[later[self._times[later].argmin()]])
