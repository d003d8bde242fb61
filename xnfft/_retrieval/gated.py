"""The error of a time gate, in the verdict.

A gate that cuts off the antenna's ringing leaves a field that sources explain perfectly, so no fit can show it.
"""

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import GATE_ERROR as GATE_ERROR
from xnfft._util.types import Array

# The gate is named in a reason once it raises the estimate by this many dB.
_NOTABLE = 1.0


def with_gate_error(solution: xr.Dataset, tolerance: float) -> xr.Dataset:
    """The solution of a gated campaign, with the gate's error in its estimates, flags, reason and error draws."""
    if GATE_ERROR not in solution:
        return solution
    stated = solution.variables[GATE_ERROR]
    gate = stated.max(set(stated.dims) - {"frequency"}).fillna(-np.inf).set_dims(solution["frequency"].sizes).values
    before, changed = solution["error_estimate"].values, {}
    for prefix in ("", "copolar_"):
        if f"{prefix}error_estimate" in solution:
            estimate = changed[f"{prefix}error_estimate"] = _sum(solution[f"{prefix}error_estimate"].values, gate)
            changed[f"{prefix}reliable"] = solution[f"{prefix}reliable"].values & (estimate <= tolerance)
    after = changed["error_estimate"]
    if "error_by_cause" in solution:
        causes = solution["error_by_cause"].copy()
        causes.loc[{"cause": "instrument"}] = _sum(causes.sel(cause="instrument").fillna(-np.inf).values, gate)
        changed["error_by_cause"] = causes.values
    growth = xr.Variable("frequency", 10 ** (np.nan_to_num(after - before, posinf=0) / 20))
    changed["coefficient_errors"] = (solution.variables["coefficient_errors"] * growth).values
    reasons = zip(solution["reason"].values, gate, before, after, strict=True)
    changed["reason"] = np.array([_reason(*entry, tolerance) for entry in reasons])
    return solution.assign({name: solution.variables[name].copy(data=values) for name, values in changed.items()})


def _sum(first: Array, second: Array) -> Array:
    """Of independent errors, in dB."""
    return 10 * np.log10(10 ** (first / 10) + 10 ** (second / 10))


def _reason(reason: str, gate: float, before: float, after: float, tolerance: float) -> str:
    if after - before < _NOTABLE and gate < tolerance and (before <= tolerance) == (after <= tolerance):
        return reason
    advice = " Move the gate's ends into dips of the delay response, or sweep a wider band." * bool(after > tolerance)
    return (
        f"The time gate adds an error of {gate:.1f} dB, which makes {after:.1f} dB in all, "
        f"{'above' if after > tolerance else 'within'} the tolerance.{advice} Apart from the gate: {reason}"
    )
