"""Finding the antenna's box at one frequency: guess, fit, and move the faces while that pays."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import lsqr

from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.setup.setup import set_up
from xnfft._retrieval.site.rays import focus_of
from xnfft._retrieval.site.sight import Sight, flat_axis
from xnfft._retrieval.site.starts import cleared, first_guesses
from xnfft._retrieval.site.trial import Attempt, Trial, is_clear, unknowns_in, with_phases, with_some_soil
from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import format_frequency

# Up to this many unknowns a trial takes under a second, and the dozens that the faces need are affordable.
MOST_UNKNOWNS = 2200
# Samples in a trial: for each unknown, with and without full phase, and at least.
_SAMPLES_EACH, _SAMPLES_EACH_WITHOUT_PHASE, _FEWEST_SAMPLES = 1.5, 4, 1200
# Misfits, as shares of the power: one that ends the guessing, a fair one, and the worst that still counts as a fit.
_GOOD, _FAIR, _WORST = 10 ** (-21 / 10), 10 ** (-15 / 10), 10 ** (-8 / 10)
# A trial's own damping leaves about this much.
_EXACT = 10 ** (-28 / 10)
# From a start that is worse than this, the faces have nothing to go by.
_HOPELESS = 0.7
# In wavelengths: the steps of the faces, and what each is moved out by in the end, for weak parts that a trial misses.
_STEPS, _MARGIN = (0.6, 0.25), 0.15
# A real aperture has a weak fringe, from its edges and its body. It gets that margin if the misfit falls to this share.
_FRINGE, _WITH_FRINGE = 0.75, 0.9
# Along a side of more than four wavelengths, the steps grow with it.
_LONG = 1 / 4
# A move has to lower the cost by this factor, which is more than it changes by with the dipoles' grid.
_WORTHWHILE = 0.98
_MOST_FITS = 70
# For a large antenna: iterations that show its currents, and the share of their power that is cut off at each face.
_IMAGING_STEPS, _TRIMMED = 10, 3e-5
_GENEROUS, _MOST_IMAGES = 1.35, 2


class NotFound(InputError):
    """The samples do not show where the antenna is."""


def find_box(sight: Sight, request: Request, most_guesses: int | None = None) -> Box:
    focus, axis = focus_of(sight), flat_axis(sight.positions)
    if focus is None and axis is not None and np.ptp(sight.positions[:, axis]) < sight.wavelength / 2:
        raise _not_found(sight, "magnitudes on one plane do not show how far away it is")
    guesses = list(first_guesses(sight, focus, request))[:most_guesses]
    if not guesses:
        raise _not_found(sight, "its rays seem to come from among the probes")
    small = [box for box in guesses if unknowns_in(box, sight.wavelength) <= MOST_UNKNOWNS]
    large = [box for box in guesses if box not in small]
    if most_guesses is not None and not sight.coherent:
        large = []  # each would take a large retrieval of its own, which a search that must stay short cannot afford
    routes = [(_fitted, small), (_imaged, large)]
    for route, own in routes if guesses[0] in small else routes[::-1]:
        if own and (box := route(own, sight, request)) is not None:
            return box
    raise _not_found(sight, "no box that was tried fits them")


def _fitted(guesses: list[Box], sight: Sight, request: Request) -> Box | None:
    trial, settled = trial_for(guesses[0], sight, request), False
    attempts: list[Attempt] = []
    for box in guesses:
        # Without full phase, sources in quite another place may fit well too, so every place gets a try.
        if settled and (sight.coherent or any(is_near(tried.box, box.center, sight) for tried in attempts)):
            continue
        earlier = min((attempt.misfit for attempt in attempts), default=np.inf)
        attempts.append(trial.fit(box, trial.phased(box)))
        # A fair fit that another guess does not better is as good as the samples allow.
        settled |= attempts[-1].misfit < _GOOD or earlier < min(_FAIR, 2 * attempts[-1].misfit)
    start = min(attempts, key=lambda attempt: (attempt.misfit > _WORST, attempt.cost))
    if start.misfit > _HOPELESS:
        return None
    best = tightened(trial, start, sight, request)
    if not sight.coherent and best.misfit > _EXACT:
        # Phases that were found in a poor box hold the faces back.
        roomy = padded(best.box, sight, request)
        again = trial.fit(roomy, trial.phased(roomy))
        best = tightened(trial, again, sight, request) if again.misfit < best.misfit / 2 else best
    if best.misfit >= _WORST:
        return None
    narrow, wide = (padded(best.box, sight, request, margin) for margin in (_MARGIN, _FRINGE))
    if narrow._closed():
        return narrow
    return wide if trial.fit(wide, best.samples).left < _WITH_FRINGE * trial.fit(narrow, best.samples).left else narrow


def is_near(box: Box, point: Array, sight: Sight) -> bool:
    return bool((np.abs(point - box.center) < (box.size + sight.wavelength) / 2).all())


def trial_for(box: Box, sight: Sight, request: Request) -> Trial:
    each = _SAMPLES_EACH if sight.coherent else _SAMPLES_EACH_WITHOUT_PHASE
    count = max(each * unknowns_in(box, sight.wavelength), each / _SAMPLES_EACH * _FEWEST_SAMPLES)
    return Trial(sight.thinned(int(count)), request, box)


def tightened(trial: Trial, start: Attempt, sight: Sight, request: Request) -> Attempt:
    """Move one face at a time. Currents are priced by the misfit so far, and the result has its plain misfit."""
    fits = 0
    for step in _STEPS:
        damping = start.misfit
        best, moving = trial.fit(start.box, start.samples, damping), _faces(start.box)
        while moving and fits < _MOST_FITS:
            face, before = moving.pop(0), best
            for direction in (-1, 1):
                stride = direction * max(step * sight.wavelength, step * _LONG * best.box.size[face[0]])
                while fits < _MOST_FITS and (box := _moved(best.box, face, stride, sight, request)) is not None:
                    fits += 1
                    attempt = _fit_or_none(trial, box, best, damping)
                    if attempt is None or attempt.cost > _WORTHWHILE * best.cost:
                        break
                    best = attempt
                if best is not before:
                    break
            if best.misfit < before.misfit / 2:
                # What this face has let in may have hidden what the others cut off.
                moving += [other for other in _faces(best.box) if other not in (face, *moving)]
        start = trial.fit(best.box, best.samples)
    return start


def _fit_or_none(trial: Trial, box: Box, best: Attempt, damping: float) -> Attempt | None:
    try:
        return trial.fit(box, best.samples, damping)
    except InputError:  # it has run into an obstacle
        return None


def _faces(box: Box) -> list[tuple[int, int]]:
    """The axis and the side of each, along the longest axis first. An aperture's own plane counts once."""
    return [(int(axis), side) for axis in np.argsort(-box.size) for side in (1, -1)[: 2 if box.size[axis] else 1]]


def _moved(box: Box, face: tuple[int, int], stride: float, sight: Sight, request: Request) -> Box | None:
    (axis, side), size, center = face, box.size.copy(), box.center.copy()
    if size[axis]:
        size[axis] += stride
        center[axis] += side * stride / 2
        if size[axis] < _MARGIN * sight.wavelength:
            return None
    else:
        center[axis] += stride
    moved = Box(size, center)
    affordable = stride < 0 or unknowns_in(moved, sight.wavelength) < 1.5 * MOST_UNKNOWNS
    return moved if affordable and is_clear(moved, sight, request) else None


def padded(box: Box, sight: Sight, request: Request, margin: float = _MARGIN) -> Box:
    """With a margin in wavelengths, and in round numbers."""
    digits = int(np.ceil(-np.log10(sight.wavelength / 25)))
    size = box.size + 2 * margin * sight.wavelength * (box.size > 0)
    wider = cleared(Box(size.round(digits), box.center.round(digits) + 0.0), sight, request)
    return box if wider is None or (wider.size < box.size).any() else wider


def _imaged(guesses: list[Box], sight: Sight, request: Request) -> Box | None:
    """For a large antenna. Without full phase each guess costs a whole retrieval, so only one is tried."""
    tried = guesses[: _MOST_IMAGES if sight.coherent else 1]
    return next(filter(None, (_trimmed(guess, sight, request) for guess in tried)), None)


def _trimmed(guess: Box, sight: Sight, request: Request) -> Box | None:
    """A generous box, without the rim in which a rough fit puts next to no current."""
    box = cleared(Box(_GENEROUS * guess.size, guess.center), sight, request) or guess
    request = replace(with_some_soil(request), sources=None)
    setup = set_up(replace(sight.campaign, box=box), sight.index, request, sight.kept)
    if sight.coherent:
        operator = setup.layout.operator(setup.receivers, setup.engine)
        x, _, _, left = lsqr(operator, sight.samples, iter_lim=_IMAGING_STEPS)[:4]
        coefficients = setup.layout.coefficients(x)
    else:
        x, samples = with_phases(setup.block, sight, request.settings.seed)
        coefficients, left = setup.coefficients(x), np.linalg.norm(setup.block.operator @ x - samples)
    if left**2 > _WORST * np.linalg.norm(sight.samples) ** 2:
        return None
    dipoles = setup.layout.antenna[0]
    assert isinstance(dipoles, DipoleSet)
    power = np.abs(coefficients[dipoles.owner]) ** 2
    low, high = np.transpose(
        [
            np.quantile(places, [_TRIMMED, 1 - _TRIMMED], weights=power, method="inverted_cdf")
            for places in dipoles.positions.T
        ]
    )
    return padded(Box(high - low + sight.wavelength / 2 * (box.size > 0), (low + high) / 2), sight, request)


def _not_found(sight: Sight, why: str) -> NotFound:
    return NotFound(
        f"The campaign has no aut_size, and the samples at {format_frequency(sight.campaign.frequencies[sight.index])} "
        f"do not show where the antenna is: {why}. Add aut_size and aut_center. If the antenna should be plain to "
        "see, check time_convention, the coherence, and the units of the frequency and of x, y and z."
    )
