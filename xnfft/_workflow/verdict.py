"""The verdict: how far the pattern may be off, and why."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xnfft._geometry.directions import angles_of, fibonacci_directions
from xnfft._operators.far_field import far_field
from xnfft._solvers.problem import Problem
from xnfft._solvers.result import DRAWS as DRAWS
from xnfft._solvers.run import Outcome
from xnfft._types import Array
from xnfft._units import decibels
from xnfft._workflow.setup import Setup


@dataclass(frozen=True)
class Verdict:
    """``errors`` has a column for each plausible error of the coefficients."""

    error_estimate: float
    reliable: bool
    reason: str
    errors: Array
    missing_samples: int = 0


def judge(problem: Problem, outcome: Outcome, setups: Sequence[Setup], tolerance: float) -> list[Verdict]:
    fit, verdicts = outcome.fit, []
    assert fit is not None and fit.draws is not None
    for setup, columns in zip(setups, problem.columns, strict=True):
        directions = fibonacci_directions(2000)
        directions = directions[setup.cones.valid(directions)] if setup.cones.valid(directions).any() else directions
        stacked = setup.layout.coefficients(np.column_stack([fit.x, fit.draws])[columns])
        size = sum(basis.size for basis in setup.layout.antenna)
        peaks = np.abs(far_field(setup.layout.antenna, stacked[:size], setup.layout.k, *angles_of(directions))).max(
            (0, 1)
        )
        estimate = float(decibels(peaks[1:].mean() / peaks[0]))
        verdicts.append(Verdict(estimate, estimate <= tolerance, f"Expect {estimate:.0f} dB.", stacked[:, 1:]))
    return verdicts
