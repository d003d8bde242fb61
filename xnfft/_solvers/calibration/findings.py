"""What a calibration has found, and what it leaves open."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, to_host
from xnfft._solvers.calibration.rounds import Calibrator
from xnfft._solvers.calibration.shared import relative_size
from xnfft._solvers.default.evidence import even_normal
from xnfft._solvers.spaces.factored import FactoredCurvature
from xnfft._solvers.terms import Calibration, Finding, Part, Shared
from xnfft._util.types import Array

# The logarithm of the odds from which a part that is not fitted counts in the error. Chance gives it once in 200.
_SUSPECT = 3.0
# Fitted terms take up errors of the model too. Where a residual shows any, they are this many times less certain.
# That is a rule of thumb, set on one measured horn.
_DISTRUST = 7.0


def _roots(calibrator: Calibrator) -> dict[Shared, Array]:
    return {part: choice.root for part, choice in calibrator.choices.items()}


def _spread(calibrator: Calibrator) -> Array:
    """A root of the covariance of the shared errors' unknowns."""
    model = calibrator.model
    assert model is not None
    if calibrator.model_in_doubt:
        model = replace(model, information=model.information / _DISTRUST**2)
    return model.posterior(_roots(calibrator))[1]


def _error_rows(calibrator: Calibrator) -> Any:
    """Rows whose sum, with real normal factors, is an error of the point that the shared errors may have left."""
    model = calibrator.model
    if model is None or not calibrator.choices:
        return None
    responses = model.responses[:, : calibrator.fitting.frame.size]
    return beside(_spread(calibrator).T, responses) @ responses


def instrument_errors(calibrator: Calibrator, count: int, rng: np.random.Generator) -> Any:
    """Draws of such errors, or None if no shared error was fitted."""
    if (rows := _error_rows(calibrator)) is None:
        return None
    # Along the principal axes, so that few draws give each its true variance.
    axes = np.linalg.eigh(to_host(rows @ rows.conj().T).real)[1]
    return beside(even_normal(rng, count, len(rows)) @ axes.T, rows) @ rows


def suspected_error(calibrator: Calibrator) -> Array | None:
    """How the unknowns would change if the parts were fitted too for which there is some evidence, but not enough."""
    model, roots = calibrator.model, _roots(calibrator)
    # An echo gives some evidence for any part, and is allowed for as a residual.
    if model is None or calibrator.fitting.residual.echoing:
        return None
    others = {part: model.best(part, roots) for part in model.places if part not in roots and model.matters(part)}
    suspects = {part: own.root for part, own in others.items() if own.evidence - part.surprise > _SUSPECT}
    if not suspects:
        return None
    change = model.posterior(roots | suspects)[0] - model.posterior(roots)[0]
    # Such an error is not believed to be larger than usual, and less so if it is in doubt.
    change /= max(1.0, *(relative_size(part, change[model.places[part]]) for part in suspects))
    change *= max((1 + max(others[part].doubt, 0) / others[part].evidence) ** -0.5 for part in suspects)
    return calibrator.fitting.frame.unknowns((beside(change, model.responses) @ model.responses)[None], rough=True)


def joint_covariance(calibrator: Calibrator) -> Callable[[slice], Any]:
    """For some of the modes: their covariance, with the share of the shared errors."""
    curvature, rows = calibrator.curvature, _error_rows(calibrator)
    assert isinstance(curvature, FactoredCurvature)
    if rows is None:
        return curvature.covariance
    return lambda modes: curvature.covariance(modes) + rows[:, modes].T @ rows[:, modes].conj()


def unshown(calibrator: Calibrator) -> list[str]:
    """The terms of which an error could hide from the samples. Those that were not looked into count too."""
    model, roots = calibrator.model, _roots(calibrator)
    parts = [part for part in calibrator.fitting.instrument.scan.terms.parts if isinstance(part, Shared)]
    hidden = [part for part in parts if model is None or part not in model.places or model.is_open(part, roots)]
    return list(dict.fromkeys(part.term for part in hidden))


def calibration_of(calibrator: Calibrator, assumed: Sequence[str]) -> Calibration:
    fitting, model = calibrator.fitting, calibrator.model
    instrument, findings = fitting.instrument, dict[Part, Finding]()
    if model is not None:
        spread, mean = _spread(calibrator), model.posterior(_roots(calibrator))[0]
        for part, own in instrument.shared.items():
            place = model.places[part]
            # Where effects hold only within a reach, the rounds creep; their last model tells where they are heading.
            values = np.clip(mean[place], -part.reach, part.reach) if np.isfinite(part.reach) else own.values
            findings[part] = Finding(values, spread[place] @ spread[place].T)
    for local, error in instrument.local.items():
        variance = error.size**2 / (2 * calibrator.determined.get(local, 1.0))
        findings[local] = Finding(np.array([error.size]), np.array([[variance]]))
    settled, left_out = fitting.match.data / to_host(fitting.frame.scale), dict(instrument.left_out)
    return Calibration(instrument.gain, instrument.corrected, findings, left_out, assumed, settled, fitting.view.signal)
