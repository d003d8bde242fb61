"""Dropouts and spikes: samples that lie far from what their neighbours say."""

from dataclasses import dataclass

import numpy as np

from xnfft._datasets.campaign import DIMS
from xnfft._instrument.term import Measured, Term, listed
from xnfft._solvers.groups import Groups
from xnfft._solvers.terms import Calibration, Exclusion, Part, View
from xnfft._util.types import Array

# Noise exceeds this power, over the logarithm of the number of samples, in about one scan of 10,000.
_RARE = 9.0
# Where the model is in doubt, the residual has heavier tails.
_WARINESS = 3.0
# A fit spreads an outlier over its neighbours, so only those within this share of the worst go out at once.
_PEELING = 0.15
# A placement whose power is below this share of the fit's has lost its signal.
_DROPOUT = 0.25
# More outliers than this are no exceptions. Nor can a few samples tell which of them is wrong.
_MOST_SHARE, _FEWEST_SAMPLES = 0.2, 50
# The median power of unit noise, if it is complex and if only its real part shows.
_MEDIANS = (0.69, 0.23)
# Relative to the largest sample: a smaller error harms no pattern.
_HARMLESS = 3e-4
# Samples above this quantile are strong. Outliers are taken to inflate the noise by no more than the second.
_STRONG, _LEAST_SCALE = 0.85, 0.1
_FIRST_SCALE = 0.5
_MOST_NAMED = 3
# Relative to the signal: an error that a wrong fit seldom makes.
_GROSS = 0.6


@dataclass(frozen=True, eq=False, kw_only=True)
class _Outliers(Exclusion):
    placements: Groups
    median: float

    def left_out(self, view: View, before: Array | None, wary: bool) -> Array:
        errors, power = np.abs(view.measured - view.signal), np.abs(view.signal) ** 2
        scores = (errors / view.spread) ** 2 * (errors > _HARMLESS * np.sqrt(power.max()))
        before = np.zeros(scores.size, dtype=bool) if before is None else before
        scores *= view.kept | before
        scale = np.maximum(self._usual(view, power), _LEAST_SCALE if before.any() else _FIRST_SCALE)
        scores /= scale
        limit = (_RARE + np.log(scores.size)) * (_WARINESS if wary else 1.0)
        joining = max(limit, _PEELING * np.max(scores * ~before))
        far = scores > np.where(before, limit, joining)

        placements = self.placements
        lost = placements.total(np.abs(view.measured) ** 2) < _DROPOUT * placements.total(power)
        limits = np.where(placements.total(1.0 * before) > 0, limit, joining)
        far |= placements.each(lost & (placements.total(scores - 1) > limits))
        return far if far.mean() <= _MOST_SHARE else before

    def beyond_doubt(self, view: View) -> Array:
        return np.abs(view.measured - view.signal) > _GROSS * np.abs(view.signal)

    def _usual(self, view: View, power: Array) -> Array:
        """The score to expect of each sample, which may grow with the signal. Outliers do not inflate medians."""
        scores, powers = np.abs((view.measured - view.signal) / view.spread)[view.kept] ** 2, power[view.kept]
        strong = powers >= np.quantile(powers, _STRONG)
        base, top = np.median(scores), np.median(scores[strong])
        usual = base + max(top - base, 0) * power / (np.median(powers[strong]) + 1e-300)
        return usual / self.median / max(view.redundancy, _LEAST_SCALE)


class Outliers(Term):
    name = "outliers"

    def parts(self) -> list[Part]:
        problem, placements = self.bench.problem, self.bench.placements
        if problem.data.size < _FEWEST_SAMPLES:
            return []
        median = float(np.interp(problem.group_count / problem.data.size, (0, 1), _MEDIANS))
        return [
            _Outliers(term=self.name, name="share", placements=Groups(placements, placements.max() + 1), median=median)
        ]

    def report(self, calibration: Calibration, block: int) -> tuple[dict[str, Measured], str]:
        bench, mask = self.bench, self.mask(calibration, block)
        samples = bench.problem.rows[block].start + np.flatnonzero(mask)
        if not samples.size:
            return {}, ""
        if samples.size == 1:
            where = ", ".join(f"{dim} {bench.along(dim)[samples[0]]}" for dim in DIMS[1:])
            return {}, f"The sample at {where} is an outlier; left out"
        named = [str(position) for position in np.unique(bench.along("position")[samples])]
        if len(named) > _MOST_NAMED + 1:
            named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more"]
        return {}, f"{samples.size} samples are outliers (dropouts or spikes), at position {listed(named)}; left out"
