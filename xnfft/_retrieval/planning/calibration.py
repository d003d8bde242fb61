"""What calibration a scan needs: how large each error of the instrument may be, and whether the samples can show it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xnfft._datasets.campaign import Campaign
from xnfft._instrument.bench import Bench
from xnfft._instrument.table import Inspection
from xnfft._instrument.term import PER_UNIT, listed
from xnfft._retrieval.planning.errors import Probing, probed_frame
from xnfft._solvers.calibration.fitting import Fitting
from xnfft._solvers.calibration.instrument import Instrument
from xnfft._solvers.calibration.linearised import Linearised
from xnfft._solvers.default.evidence import even_normal
from xnfft._solvers.problem import Problem
from xnfft._solvers.terms import Local, Part, Shared
from xnfft._util.types import Array

_DRAWS = 4
# Several errors add up, so each may cost this share of the tolerance.
_SHARE = 0.5
# An error that may be this many times its usual size needs no thought.
_HARMLESS = 5.0

# Term and part: the variable of an assessment, its unit, and the words for it.
ALLOWANCES = {
    ("channels", "level"): ("allowed_channel_level", "dB", "the channels' levels"),
    ("channels", "phase"): ("allowed_channel_phase", "degree", "the channels' phases"),
    ("polarizations", "level"): ("allowed_polarization_level", "dB", "the polarization ports' levels"),
    ("polarizations", "phase"): ("allowed_polarization_phase", "degree", "the polarization ports' phases"),
    ("drift", "level"): ("allowed_drift_level", "dB", "the drift of level"),
    ("drift", "phase"): ("allowed_drift_phase", "degree", "the drift of phase"),
    ("surfaces", "level"): ("allowed_surface_level", "dB", "the surfaces' levels"),
    ("surfaces", "shift"): ("allowed_surface_shift", "m", "the surfaces' distances"),
    ("surfaces", "surface_tilt"): ("allowed_surface_tilt", "degree", "the planes' tilts"),
    ("surfaces", "surface_offset"): ("allowed_surface_offset", "m", "the planes' sideways offsets"),
    ("alignment", "theta_zero"): ("allowed_theta_zero", "degree", "the zero of θ"),
    ("alignment", "axis_offset"): ("allowed_axis_offset", "m", "the offset between the axes"),
    ("alignment", "probe_misalignment"): ("allowed_probe_misalignment", "m", "the probe's offset from the axis"),
    ("alignment", "probe_roll"): ("allowed_probe_roll", "degree", "the probe's roll"),
    ("lag", "lag"): ("allowed_lag", "m", "the lag along the path"),
    ("compression", "compression"): ("allowed_compression", "dB", "the receiver's compression"),
    ("flicker", "level"): ("allowed_flicker_level", "dB", "the flicker of level"),
    ("positions", "length"): ("allowed_position_error", "m", "the positions"),
}


class Needs(NamedTuple):
    """The standard deviation that each error may have if it is not corrected, by variable; and advice in words."""

    allowed: dict[str, float]
    advice: str


def calibration_needs(
    campaign: Campaign, probings: Sequence[Probing], groups: Array, tolerance: float, rng: np.random.Generator
) -> Needs:
    setups = [probing.setup for probing in probings]
    problem = Problem([setup.block for setup in setups], np.concatenate([own.noisy for own in probings]), groups)
    bench = Bench(campaign, setups, problem)
    terms = (inspection := Inspection(bench, None)).for_solver()
    problem = replace(problem, terms=terms)
    frame = probed_frame(problem, probings)
    fitting = Fitting(frame, frame.adjoint(problem.data[None]), Instrument.flawless(problem))
    unseen = [part for term in inspection.terms.values() for part in term.unseen()]
    named = {(part.term, part.name): part for part in (*terms.parts, *unseen)}
    parts = [part for key, part in named.items() if key in ALLOWANCES]
    model = Linearised.at(fitting, [part for part in parts if isinstance(part, Shared)])

    def cost(rows: Array) -> float:
        """The far-field error that rows of errors of the point cause, relative to what one error may cost."""
        unknowns = frame.unknowns(rows)
        error = max(own.shift(unknowns[part]) for own, part in zip(probings, problem.columns, strict=True))
        return error / (_SHARE * 10 ** (tolerance / 20)) + 1e-12

    allowed, found, beforehand, kept = {}, list[str](), list[str](), list[str]()
    for part in parts:
        name, unit, words = ALLOWANCES[part.term, part.name]
        if isinstance(part, Local):
            limit = 1 / cost(_local_errors(fitting, part, rng))
        elif isinstance(part, Shared) and part in model.places:
            shape, responses = part.shapes[0], model.responses[model.places[part]]
            limit = 1 / cost(even_normal(rng, _DRAWS, shape.shape[1]) @ shape.T @ responses)
        else:
            continue
        allowed[name] = limit * PER_UNIT[unit]
        if limit > _HARMLESS * part.typical:
            continue
        within = f"{words} within {bench.length(limit) if unit == 'm' else _angle_or_level(allowed[name], unit)}"
        if isinstance(part, Shared):
            spread = model.posterior({part: _HARMLESS * part.typical * part.shapes[0]}).spread
            left = cost(even_normal(rng, _DRAWS, spread.shape[1]) @ spread.T @ model.responses)
            (found if left < 1 else beforehand).append(words if left < 1 else within)
        else:
            kept.append(within)
    return Needs(allowed, _advice(found, beforehand, kept))


def _local_errors(fitting: Fitting, part: Part, rng: np.random.Generator) -> Array:
    """Rows of errors of the point, for a local error of unit size that is not allowed for."""
    assert isinstance(part, Local)
    columns = fitting.instrument.scan.local_columns(part, fitting.view)
    changes = fitting.view.turn * (columns @ rng.standard_normal((columns.shape[1], _DRAWS))).T
    return fitting.followed(changes)[0]


def _angle_or_level(value: float, unit: str) -> str:
    return f"{float(f'{value:.2g}'):g}{'°' if unit == 'degree' else ' dB'}"


def _advice(found: list[str], beforehand: list[str], kept: list[str]) -> str:
    sentences = [
        f"Calibrate beforehand, since the samples cannot show them well enough: {listed(beforehand)}."
        if beforehand
        else "",
        f"retrieve() can find {listed(found)} from the samples." if found else "",
        f"Keep {listed(kept)} rms; beyond that, retrieve() recovers only a part of the loss." if kept else "",
    ]
    return " ".join(filter(None, sentences)) or "The usual errors of an instrument do no harm on this scan."
