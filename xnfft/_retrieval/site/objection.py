"""Whether the samples contradict the antenna's box.

Each test is dearer than the one before, and good data stops at the first: symptoms in the result, then the rays, then a
few quick fits, and only then a search for a better box. Nothing is said unless that box does fit better.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from xnfft._datasets.campaign import Campaign
from xnfft._datasets.solution import Radiator
from xnfft._forward.geometry.directions import normalized
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.sources.layout import needs_box
from xnfft._results.fields.far_field import Radiation
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.setup.setup import Setup
from xnfft._retrieval.site.locate import MOST_UNKNOWNS, NotFound, find_box, is_near, padded, tightened, trial_for
from xnfft._retrieval.site.placement import as_arguments, is_larger, misplacement
from xnfft._retrieval.site.rays import focus_of
from xnfft._retrieval.site.sight import Sight, flat_axis, some_of
from xnfft._retrieval.site.starts import cleared, first_guesses
from xnfft._retrieval.site.trial import Attempt, Trial, is_clear, unknowns_in
from xnfft._util.errors import InputError
from xnfft._util.types import Array

# Residuals in dB: below the first the box holds all that matters, and above the second the fit has failed.
_CLEAN, _FAILED = -30.0, -12.0
# A result is suspect if it radiates this share of its power where no probe has looked.
_MOST_UNSEEN, _NEARLY_ALL = 0.25, 0.9
# The field has faded out if its mean intensity within this angle of the blind directions is this far below the peak.
_RIM, _FADED = np.radians(3.0), 10 ** (-18 / 10)
_MOST_RIM_SAMPLES = 20_000
# Only a box of a few wavelengths can fit a field from elsewhere by superdirective currents; this is its k·radius.
_LARGEST_SUPERDIRECTIVE = 40.0
# A direction is unseen if no sample lies within this angle of it, or within the scan's own step if that is wider.
_SEEN_WITHIN = np.radians(10.0)
# In wavelengths: how far the rays' middle may lie outside the box, how far a rival's faces are moved, and how far a
# better box has to reach out of the given one.
_RAY_SLACK, _RIVAL_STEP, _REACH = 0.5, 0.5, 0.15
# In dB: how much better a box has to fit to be named, in general and if the result has stray power.
_BETTER, _BETTER_IF_STRAY = 4.0, 0.7
# A box that was found at one frequency is tried first at those within this ratio, so that a sweep searches seldom.
_NEARBY = 1.15
# A search that was not asked for must stay short. Without full phase each guess costs a retrieval, so it gets one.
_MOST_GUESSES = 3
_NOT_FOUND = "The box that was found does not fit the samples at this frequency. Give aut_size and aut_center."
_found: WeakKeyDictionary[Box, dict[float, Box | None]] = WeakKeyDictionary()


def box_objection(
    campaign: Campaign, index: int, setup: Setup, request: Request, measured: Array, radiator: Radiator, residual: float
) -> str | None:
    """After a fit. ``measured`` are the samples as it has calibrated and phased them, and ``residual`` is in dB."""
    box = campaign.box
    if box is None or not needs_box(request.sources):
        return None
    # A second search would find the same box. What that leaves of the samples counts in the estimate.
    if request.found_box:
        return None if residual < _FAILED else _NOT_FOUND
    misplaced = misplacement(box, setup.positions)
    unseen = 0.0 if misplaced else _unseen_share(radiator, setup.positions, box)
    # Where the scan cuts the beam off, power beyond it is to be expected.
    stray = unseen > _MOST_UNSEEN and _fades_out(radiator, setup.positions, measured[setup.present], box)
    suspect = stray or unseen > _NEARLY_ALL
    if misplaced is None and not suspect and residual < _CLEAN:
        return None
    sight = Sight.of(campaign, index, measured)
    if misplaced is not None:
        return _misplaced(misplaced, box, sight, request)
    if residual > _FAILED:
        elsewhere = sight.coherent or _guess_differs(box, sight, request)
        return _contradiction(box, _searched(box, sight, request), sight, request, _BETTER) if elsewhere else None
    if suspect or _rays_miss(box, sight):
        return _refitted(box, sight, request, _BETTER_IF_STRAY if stray else _BETTER)
    return None


def box_doubt(campaign: Campaign, request: Request) -> str | None:
    """With no fit, for a planned scan or a campaign. The samples of one frequency are looked at, if there are any."""
    box, positions = campaign.box, campaign.sampling.positions
    if box is None or not needs_box(request.sources):
        return None
    misplaced = misplacement(box, positions)
    if campaign.samples is None:
        return misplaced and f"{misplaced} Put the box where the antenna is, and let the scan reach beyond it."
    sight = Sight.of(campaign, int(np.argsort(campaign.frequencies)[campaign.frequencies.size // 2]))
    if misplaced is not None:
        return _misplaced(misplaced, box, sight, request)
    if not _rays_miss(box, sight):
        return None
    return _contradiction(box, _searched(box, sight, request), sight, request, _BETTER)


def _unseen_share(radiator: Radiator, positions: Array, box: Box) -> float:
    """Unlike the power outside the valid region, this does not grow when the box is merely loose."""
    if not radiator.cones.angles.size or radiator.ground is not None:
        return 0.0
    radiation = Radiation(radiator)
    if radiation.electrical_radius > _LARGEST_SUPERDIRECTIVE or not radiation.outside > _MOST_UNSEEN:
        return 0.0
    seen = KDTree(np.unique(normalized(some_of(positions) - box.center).round(2), axis=0))
    reach = max(_SEEN_WITHIN, np.median(seen.query(seen.data, k=2)[0][:, 1]))
    return radiation.share(lambda directions: np.isinf(seen.query(directions, distance_upper_bound=reach)[0]))


def _fades_out(radiator: Radiator, positions: Array, samples: Array, box: Box) -> bool:
    step = 1 + len(positions) // _MOST_RIM_SAMPLES
    offsets, cones = positions[::step] - box.center, radiator.cones
    intensity = np.nan_to_num(np.abs(samples[::step]) ** 2) * np.sum(offsets**2, axis=1)
    rim = ~cones._replace(angles=np.minimum(cones.angles + _RIM, np.pi)).valid(normalized(offsets))
    return bool(rim.any() and intensity[rim].mean() < _FADED * intensity.max())


def _rays_miss(box: Box, sight: Sight) -> bool:
    focus = focus_of(sight)
    if focus is None:
        return False
    spread = focus.spread.copy()
    slack = np.full(3, _RAY_SLACK * sight.wavelength)
    if (axis := flat_axis(sight.positions)) is not None:
        # One side shows the depth poorly, the more so the narrower the beam.
        slack[axis], spread[axis] = slack[axis] + spread[axis] / 2, 0
    return bool((np.abs(focus.center - box.center) + spread > box.size / 2 + slack).any())


def _guess_differs(box: Box, sight: Sight, request: Request) -> bool:
    """Whether a first guess, which is generous, lies elsewhere or is more than twice as long."""
    guess = next(first_guesses(sight, focus_of(sight), request), None)
    if guess is None:
        return False
    return not is_near(box, guess.center, sight) or bool(guess.size.max() > 2 * box.size.max() + sight.wavelength)


def _misplaced(text: str, box: Box, sight: Sight, request: Request) -> str | None:
    better = _searched(box, sight, request)
    if better is None:
        return f"{text} Check aut_size and aut_center."
    if not is_larger(box, sight.positions) and is_near(box, better.center, sight):
        return None  # a scan that was set beside the antenna on purpose, as for a steered beam
    return f"{text} {_advice(better)}"


def _searched(box: Box, sight: Sight, request: Request) -> Box | None:
    known = _found.setdefault(box, {})
    for k, found in known.items():
        if 1 / _NEARBY < k / sight.k < _NEARBY:
            return found
    try:
        known[sight.k] = find_box(sight, request, _MOST_GUESSES if sight.coherent else 1)
    except NotFound:
        known[sight.k] = None
    return known[sight.k]


def _refitted(box: Box, sight: Sight, request: Request, margin: float) -> str | None:
    """For a box that fits fairly, so that its phases are about right and a better one is near."""
    if unknowns_in(box, sight.wavelength) > MOST_UNKNOWNS:
        return None
    trial = trial_for(box, sight, request)
    plain = trial.fit(box, trial.sight.samples)
    given = trial.fit(box, plain.samples, plain.misfit)
    rivals = [trial.fit(rival, plain.samples, plain.misfit) for rival in _rivals(box, sight, request)]
    if not any(_gain(given, rival) > margin / 2 for rival in rivals):
        return None
    best = min(rivals, key=lambda attempt: attempt.cost)
    better = tightened(trial, trial.fit(best.box, best.samples), sight, request)
    return _verdict(box, better.box, trial, plain.samples, better.samples, sight, request, margin)


def _rivals(box: Box, sight: Sight, request: Request) -> list[Box]:
    """The box grown on all sides, and an aperture moved to either side of its plane."""
    step, flat = _RIVAL_STEP * sight.wavelength, box.size == 0
    moved = [Box(box.size, box.center + side * step * flat) for side in (-1, 1) if flat.any()]
    grown = cleared(Box(box.size + 2 * step * ~flat, box.center), sight, request)
    return [rival for rival in (grown, *moved) if rival is not None and is_clear(rival, sight, request)]


def _contradiction(box: Box, better: Box | None, sight: Sight, request: Request, margin: float) -> str | None:
    if better is None or _reach(box, better) < (_REACH + _RAY_SLACK) * sight.wavelength / 2:
        return None
    larger = max(box, better, key=lambda own: unknowns_in(own, sight.wavelength))
    if unknowns_in(larger, sight.wavelength) > 1.5 * MOST_UNKNOWNS:
        # Too large for a trial. Only rays that come from well outside the box speak clearly enough.
        return (
            None if is_near(box, better.center, sight) else f"The samples come from outside the box. {_advice(better)}"
        )
    trial = trial_for(larger, sight, request)
    try:
        return _verdict(box, better, trial, trial.phased(box), trial.phased(better), sight, request, margin)
    except InputError:  # the given box holds probes or an obstacle, which its set-up reports
        return None


def _verdict(
    box: Box, better: Box, trial: Trial, phased: Array, rephased: Array, sight: Sight, request: Request, margin: float
) -> str | None:
    damping = trial.fit(better, rephased).misfit
    given, rival = trial.fit(box, phased, damping), trial.fit(better, rephased, damping)
    gain = _gain(given, rival)
    if gain < margin or rival.cost > given.cost or _reach(box, better) < _REACH * sight.wavelength:
        return None
    return (
        f"The samples contradict the antenna's box: part of their field comes from outside it, and another box fits "
        f"{gain:.1f} dB better. {_advice(padded(better, sight, request))}"
    )


def _gain(given: Attempt, rival: Attempt) -> float:
    return float(10 * np.log10(min(given.misfit, 1) / rival.misfit))


def _reach(box: Box, other: Box) -> float:
    """How far the other box reaches out of the first."""
    return float(np.max(np.abs(other.center - box.center) + (other.size - box.size) / 2))


def _advice(box: Box) -> str:
    return f"Use {as_arguments(box)}, or leave both out to have the box found."
