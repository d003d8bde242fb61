"""The error of a time gate, in the verdict.

A gate that cuts off the antenna's ringing leaves a field that sources explain perfectly, so no fit can show it.
"""

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import GATE_ERROR as GATE_ERROR
from xnfft._datasets.findings import ALLOWED_FOR, NOT_MENDED, Finding, findings_at, stored
from xnfft._retrieval.verdict.advice import headline, reason
from xnfft._util.types import Array

# In dB: a gate whose error lies further below the tolerance is not to blame for a result above it.
_NOTABLE = 6.0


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
    copolar, reasons, findings = changed["copolar_error_estimate"], [], []
    for index, own in enumerate(findings_at(solution)):
        text = f"The time gate adds an error of {gate[index]:.1f} dB."
        if copolar[index] > tolerance and gate[index] > tolerance - _NOTABLE:
            text += " Move its ends into dips of the delay response, or sweep a wider band."
            own = [Finding("gate", NOT_MENDED, text, gate[index], unit="dB"), *own]
        elif np.isfinite(gate[index]):
            own = [*own, Finding("gate", ALLOWED_FOR, text, gate[index], unit="dB")]
        sound = (
            solution["copolar_reliable"].values[index] or solution["copolar_error_estimate"].values[index] > tolerance
        )
        whole = after[index] if changed["reliable"][index] else np.inf
        reasons.append(reason(headline(whole, copolar[index], tolerance, sound), own))
        findings.append(stored(own))
    changed |= {"reason": np.array(reasons), "findings": np.array(findings)}
    return solution.assign({name: solution.variables[name].copy(data=values) for name, values in changed.items()})


def _sum(first: Array, second: Array) -> Array:
    """Of independent errors, in dB."""
    return 10 * np.log10(10 ** (first / 10) + 10 ** (second / 10))
