"""The verdict in words: the main cause of error, and what to measure next."""

from dataclasses import dataclass

import numpy as np

from xnfft._forward.geometry.directions import normalized
from xnfft._forward.operators.basis import outline_of
from xnfft._forward.probes.receivers import Sampling
from xnfft._instrument.table import Account
from xnfft._retrieval.setup.setup import Setup
from xnfft._solvers.problem import COHERENT, MAGNITUDE, MULTIFREQUENCY, PARTIAL
from xnfft._util.types import Array

_MORE_DATA = {
    COHERENT: "Sample more finely",
    PARTIAL: "Add positions, a channel or a second surface, or offset the probe elements in two directions",
    MAGNITUDE: "Add a surface at another distance within the near field, or phase differences between two probes",
    MULTIFREQUENCY: "Measure a second surface, space the tones further apart, or add a second channel",
}
_LOOSE = {
    "polarizations": "The phase between the two polarizations is hardly determined. Measure both at once, or add "
    "samples polarized at 45°.",
    "beam": "The phase can tilt across the scan without changing the samples, so the beam or the antenna can shift. "
    "Add a surface at another distance, offset the probe elements in two directions, or give a tighter box.",
}
_UNEXPLAINED = (
    "The model explains little of the samples. Unless they are mostly noise, check the units of x, y and z, the "
    "frequency, aut_center and aut_size, and which samples are coherent."
)
# In dB: a widening below this is not worth a word.
_NOTABLE = 3.0


@dataclass(frozen=True)
class Grounds:
    """Levels are in dB, and errors are relative to the pattern's peak.

    Attributes
    ----------
    sound
        Whether nothing but the estimate could speak against the result.
    objection
        A slip, or what else was found to be wrong with the campaign, in words.
    spread, unseen, instrument
        The error from all causes that are drawn, and from two of them alone.
    rivalry, missed
        The distance to other fits that the data allows, and from a published method's answer to the best fit.
    """

    estimate: float
    copolar: float
    tolerance: float
    sound: bool
    kind: str
    certified: bool
    proven: bool
    starts: int
    agreeing: int
    covered: bool
    testable: bool
    objection: str | None
    unexplained: bool
    account: Account
    calibrating: bool
    spread: float
    unseen: float
    instrument: float
    rivalry: float
    missed: float
    widening: float
    noise: float
    missing_samples: int
    loose_phase: str | None


def explain(found: Grounds) -> str:
    """What was found wrong comes first, then the estimate and its grounds, and last what the result assumes."""
    reliable, tolerance = found.sound and found.estimate <= found.tolerance, f"the tolerance of {found.tolerance:g} dB"
    if found.estimate <= found.tolerance and not reliable:
        estimate = f"The estimate of {found.estimate:.1f} dB cannot be relied on."
    elif found.sound and found.copolar <= found.tolerance < found.estimate:
        estimate = (
            f"The co-polar field is reliable: its expected error is {found.copolar:z.1f} dB, within {tolerance}. "
            f"That of the whole field is {found.estimate:z.1f} dB."
        )
    else:
        estimate = f"The expected error is {found.estimate:z.1f} dB, {'within' if reliable else 'above'} {tolerance}."
    leading = [found.objection, *[_UNEXPLAINED] * found.unexplained, *found.account.findings]
    grounds = _assurances(found) if reliable else [] if found.objection or found.unexplained else _causes(found)
    return " ".join(filter(None, [*leading, estimate, *grounds, found.account.assumption]))


def _assurances(found: Grounds) -> list[str]:
    if found.kind == COHERENT:
        sentences = ["With full phase the best fit is unique."]
    elif found.certified:
        sentences = ["The best fit is certified."]
    elif found.proven:
        sentences = ["The fit was refined from a certified one."]
    else:
        sentences = [f"There is no certificate; {found.agreeing} of {found.starts} starts ended at the best fit."]
    if found.widening > _NOTABLE:
        sentences.append(f"The residual is not white, which has widened the estimate by up to {found.widening:.0f} dB.")
    return sentences


def _causes(found: Grounds) -> list[str]:
    if not found.covered:
        return [
            "The scan covers no direction from all of the antenna. Enlarge it, move it closer, or give a tighter box."
        ]
    if not found.proven and found.starts == 1 and found.kind != COHERENT:
        return ["The fit has no certificate, and no independent start has checked it. Pass restarts=4 or more."]
    more, sentences = _MORE_DATA[found.kind], []
    if found.missed > max(found.spread, found.tolerance - _NOTABLE):
        sentences.append(f"The method's answer lies {round(found.missed)} dB from the best fit. Use refine=True.")
    if found.rivalry > found.tolerance - _NOTABLE:
        sentences.append(
            f"Independent starts ended at patterns that differ by {round(found.rivalry)} dB, and the samples do not "
            f"decide between them. {_LOOSE.get(found.loose_phase or '', more + '.')}"
        )
    if not found.testable:
        sentences.append(f"The fit uses up nearly all the samples, so that none are left to test it. {more}.")
    if found.spread > found.tolerance - _NOTABLE or not sentences:
        sentences += _spread_causes(found, explained=bool(sentences))
    if found.missing_samples:
        sentences.append(f"The linear formulation needs at least {found.missing_samples} more samples.")
    return sentences


def _spread_causes(found: Grounds, explained: bool) -> list[str]:
    sentences = []
    if found.copolar < found.estimate - _NOTABLE:
        sentences.append(
            f"Only one polarization was measured: in it, expect {found.copolar:.0f} dB, but the cross-polar field is "
            "unknown. Measure the second polarization."
        )
    elif found.unseen > found.spread - _NOTABLE:
        sentences.append(
            "The scan leaves part of the field unseen. Sample more finely, in both polarizations and over a larger "
            "area, or give a tighter box."
        )
    if found.instrument > found.spread - _NOTABLE:
        sentences.append(
            "The samples can hardly tell the instrument's errors from the antenna. Calibrate the instrument, and pass "
            "its gains as gains=; or add a second surface."
        )
    if found.widening > _NOTABLE:
        advice = (
            "No error of the instrument explains it: look" if found.calibrating else 'Try calibrate="auto", or look'
        )
        groups = ", or wrong coherence groups" if found.kind != MAGNITUDE else ""
        sentences.append(
            f"The residual is not white, which has widened the estimate by up to {found.widening:.0f} dB. {advice} "
            f"for echoes, a missing probe model, too small a box{groups}."
        )
    if sentences or explained:
        return sentences
    if found.loose_phase:
        return [_LOOSE[found.loose_phase]]
    if found.account.findings:
        return [f"These errors leave the pattern undetermined. {_MORE_DATA[found.kind]}; or reduce them."]
    return [
        f"The samples do not determine the pattern at their noise level of {found.noise:.0f} dB. "
        f"{_MORE_DATA[found.kind]}; or lower the noise by at least {max(found.spread - found.tolerance, 1):.0f} dB. "
        "If the receiver is quieter than that, the model is wrong: check the box, the coherence, the probe and echoes."
    ]


def loose_phase(setup: Setup, sampling: Sampling, signal: Array, errors: Array) -> str | None:
    """The near-ambiguity, if there is one, that explains most of some errors of the unknowns."""
    changes = setup.block.operator @ errors
    polarization = np.indices(sampling.shape)[1].reshape(-1)[setup.present]
    center = outline_of(setup.layout.antenna).mean(axis=0)
    shapes = {
        "polarizations": polarization[:, None] == np.unique(polarization),
        "beam": np.column_stack([np.ones(signal.size), normalized(setup.positions - center), setup.positions - center]),
    }

    def left_by(shape: Array) -> float:
        columns = signal[:, None] * shape
        return float(np.linalg.norm(changes - columns @ np.linalg.lstsq(columns, changes, rcond=1e-9)[0]) ** 2)

    total = left_by(np.ones((signal.size, 1)))
    return next((name for name, shape in shapes.items() if left_by(shape) < 0.4 * total), None)
