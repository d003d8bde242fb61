"""Dropouts and spikes: samples that lie far from what their neighbours say."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xnfft._datasets.campaign import DIMS
from xnfft._datasets.findings import LEFT_OUT, Finding
from xnfft._instrument.term import Report, Term, listed
from xnfft._solvers.groups import Groups
from xnfft._solvers.terms import DECISIVE, Calibration, Exclusion, Part, View
from xnfft._util.types import Array

# A fit spreads an outlier over its neighbours, so only those within this share of the worst go out at once.
_PEELING = 0.15
# A placement whose power is below this share of the fit's has lost its signal.
_DROPOUT = 0.1
# More outliers than this are no exceptions. Nor can a few samples tell which of them is wrong.
_MOST_SHARE, _FEWEST_SAMPLES = 0.2, 50
# The median power of unit noise, if it is complex and if only its real part shows.
_MEDIANS = (0.69, 0.23)
# Relative to the largest sample: a smaller error harms no pattern.
_HARMLESS = 3e-4
# Samples above this quantile are strong. Outliers are taken to inflate the noise by no more than the second.
_STRONG, _LEAST_SCALE = 0.85, 0.1
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class _Outliers(Exclusion):
    """An outlier is an error with one unknown, which was picked from as many as there are samples."""

    placements: Groups
    median: float

    def left_out(self, view: View, before: Array | None, doubt: Array) -> Array:
        errors, power = np.abs(view.measured - view.signal) ** 2, np.abs(view.signal) ** 2
        before = np.zeros(errors.size, dtype=bool) if before is None else before
        errors *= (errors > _HARMLESS**2 * power.max()) & (view.kept | before)
        noise, placements = view.spread**2 * self._usual(view, power), self.placements
        limit, scores = DECISIVE + np.log(errors.size), errors / noise
        joining = _PEELING * np.max(scores * ~before)
        far = (errors > limit * (noise + doubt)) & (before | (scores > joining))
        # No discrepancy takes the signal away, and a gap in it would itself pass for one.
        lost = placements.total(np.abs(view.measured) ** 2) < _DROPOUT * placements.total(power)
        limits = np.where(placements.total(1.0 * before) > 0, limit, max(limit, joining))
        far |= placements.each(lost & (placements.total(scores - 1) > limits))
        return far if far.mean() <= _MOST_SHARE else before

    def _usual(self, view: View, power: Array) -> Array:
        """The score to expect of each sample, which may grow with the signal. Outliers do not inflate medians."""
        scores, powers = np.abs((view.measured - view.signal) / view.spread)[view.kept] ** 2, power[view.kept]
        strong = powers >= np.quantile(powers, _STRONG)
        base, top = np.median(scores), np.median(scores[strong])
        usual = base + max(top - base, 0) * power / (np.median(powers[strong]) + 1e-300)
        return np.maximum(usual / self.median / max(view.redundancy, _LEAST_SCALE), _LEAST_SCALE)


class Outliers(Term):
    name = "outliers"
    sizes: ClassVar = {"share": "share"}

    def parts(self) -> list[Part]:
        problem, placements = self.bench.problem, Groups(self.bench.placements, self.bench.visited.size)
        if problem.data.size < _FEWEST_SAMPLES:
            return []
        median = float(np.interp(problem.group_count / problem.data.size, (0, 1), _MEDIANS))
        return [_Outliers(term=self.name, name="share", placements=placements, median=median)]

    def report(self, calibration: Calibration, block: int) -> Report:
        bench, mask = self.bench, self.mask(calibration, block)
        samples = bench.problem.rows[block].start + np.flatnonzero(mask)
        if not samples.size:
            return {}, []
        named = [str(position) for position in np.unique(bench.along("position")[samples])]
        if len(named) > _MOST_NAMED + 1:
            named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more"]
        text = f"{samples.size} samples are outliers (dropouts or spikes), at position {listed(named)}."
        if samples.size == 1:
            text = (
                f"The sample at {', '.join(f'{dim} {bench.along(dim)[samples[0]]}' for dim in DIMS[1:])} is an outlier."
            )
        return {}, [Finding(self.name, LEFT_OUT, text, samples.size, np.nan, "samples")]
