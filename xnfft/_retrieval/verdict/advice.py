"""The verdict in words: first whether the result can be trusted, and then the one thing to do."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xnfft._datasets.findings import CORRECTED, LEFT_OUT, NOT_MENDED, Finding
from xnfft._forward.geometry.directions import normalized
from xnfft._forward.operators.basis import outline_of
from xnfft._forward.probes.receivers import Sampling
from xnfft._retrieval.setup.setup import Setup
from xnfft._solvers.problem import COHERENT, MAGNITUDE, MULTIFREQUENCY, PARTIAL
from xnfft._util.types import Array

_MORE_DATA = {
    COHERENT: "Sample more finely",
    PARTIAL: "Add positions, a channel or a second surface",
    MAGNITUDE: "Add a surface at another distance in the near field, or phase differences between two probes",
    MULTIFREQUENCY: "Measure a second surface, space the tones further apart, or add a second channel",
}
_LOOSE = {
    "polarization_link": "The phase between the two polarizations is hardly determined. Measure both at once, or add "
    "samples polarized at 45°.",
    "beam_shift": "The beam can shift without changing the samples. Add a surface at another distance, offset the "
    "probe elements in two directions, or give a tighter box.",
}
_ADVICE = {
    "unexplained": "The model explains little of the samples. Check the units of x, y and z, the frequency, "
    "aut_center and aut_size, and which samples are coherent.",
    "no_valid_region": "The scan covers no direction from all of the antenna. Enlarge it, move it closer, or give a "
    "tighter box.",
    "unchecked": "No second start has checked the fit. Pass restarts=4 or more.",
    "untestable": "The fit uses up nearly all the samples, so that none are left to test it. {more}.",
    "one_polarization": "Only one polarization was measured. Measure the second for the cross-polar field.",
    "method": "The method's answer is far from the best fit. Use refine=True.",
    "ambiguity": "Other patterns fit the samples as well. {more}.",
    "unseen": "The scan leaves part of the field unseen. Sample more finely or over a larger area, or give a tighter "
    "box.",
    "instrument": "The samples can hardly tell the instrument's errors from the antenna. Calibrate it beforehand, or "
    "add a second surface.",
    "residual": "The residual is no white noise. Look for echoes, a missing probe model, too small a box or wrong "
    "coherence groups.",
    "noise": "The samples are too noisy for this scan. {more}; or lower the noise by {excess:.0f} dB.",
}
# In dB: a cause that lies further than this below the tolerance needs no advice.
_NOTABLE = 3.0


def headline(estimate: float, copolar: float, tolerance: float, sound: bool = True) -> str:
    """``sound`` says that nothing but the estimates could speak against the result."""
    if not sound:
        return "Not reliable."
    verdict = "Reliable" if estimate <= tolerance else "Reliable in the co-polar field only"
    error = estimate if estimate <= tolerance else copolar
    verdict, side = (verdict, "within") if error <= tolerance else ("Not reliable", "above")
    return f"{verdict}: the expected error is {error:z.1f} dB, {side} the tolerance of {tolerance:g} dB."


def reason(verdict: str, findings: Sequence[Finding]) -> str:
    """With the first finding that needs the user, or else the first that was dealt with."""
    pending = [own.text for own in findings if own.action == NOT_MENDED]
    done = [f"{own.text[:-1]} ({own.action})" for own in findings if own.action in (CORRECTED, LEFT_OUT)]
    more = f"; findings() has {len(done) - 1} more." if len(done) > 1 else "."
    return " ".join([verdict, *(pending[:1] or [own + more for own in done[:1]])])


@dataclass(frozen=True)
class Grounds:
    """Errors are in dB, relative to the pattern's peak.

    Attributes
    ----------
    flaws
        The codes of what makes the result unreliable, whatever its estimate.
    by_cause
        The parts of the error in the measured polarization.
    """

    estimate: float
    copolar: float
    tolerance: float
    kind: str
    flaws: Sequence[str]
    by_cause: Mapping[str, float]
    loose_phase: str | None


def causes(found: Grounds) -> Iterator[Finding]:
    """Why a result is not reliable, with the most pressing first."""
    words = {"more": _MORE_DATA[found.kind], "excess": max(found.copolar - found.tolerance, 1)}
    for code in found.flaws:
        yield Finding(code, NOT_MENDED, _ADVICE[code].format(**words))
    ranked = sorted(found.by_cause.items(), key=lambda pair: -pair[1]) if found.copolar > found.tolerance else []
    for rank, (cause, level) in enumerate(ranked):
        if not rank or level > found.tolerance - _NOTABLE:
            loose = found.loose_phase if cause in ("noise", "ambiguity") else None
            yield Finding(
                loose or cause, NOT_MENDED, (_ADVICE | _LOOSE)[loose or cause].format(**words), level, unit="dB"
            )
    if found.estimate > max(found.tolerance, found.copolar):
        yield Finding("one_polarization", NOT_MENDED, _ADVICE["one_polarization"], found.estimate, unit="dB")


def loose_phase(setup: Setup, sampling: Sampling, signal: Array, errors: Array) -> str | None:
    """The near-ambiguity, if there is one, that explains most of some errors of the unknowns."""
    changes = setup.block.operator @ errors
    polarization = np.indices(sampling.shape)[1].reshape(-1)[setup.present]
    center = outline_of(setup.layout.antenna).mean(axis=0)
    shapes = {
        "polarization_link": polarization[:, None] == np.unique(polarization),
        "beam_shift": np.column_stack(
            [np.ones(signal.size), normalized(setup.positions - center), setup.positions - center]
        ),
    }

    def left_by(shape: Array) -> float:
        columns = signal[:, None] * shape
        return float(np.linalg.norm(changes - columns @ np.linalg.lstsq(columns, changes, rcond=1e-9)[0]) ** 2)

    total = left_by(np.ones((signal.size, 1)))
    return next((name for name, shape in shapes.items() if left_by(shape) < 0.4 * total), None)
