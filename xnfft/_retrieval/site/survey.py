"""What a retrieval has to learn of the site before it starts: the antenna's box and the soil."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr

from xnfft._datasets.batch import Batch
from xnfft._datasets.campaign import Campaign, read_frequencies
from xnfft._datasets.plain import plain
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.sources.ground import FittedGround, check_ground
from xnfft._forward.sources.layout import needs_box
from xnfft._retrieval.setup.request import Request, screened
from xnfft._retrieval.site.locate import NotFound, find_box, padded
from xnfft._retrieval.site.placement import as_arguments, is_larger, misplacement
from xnfft._retrieval.site.rays import focus_of
from xnfft._retrieval.site.sight import Sight, flat_axis, some_of
from xnfft._retrieval.site.soil import fit_soil
from xnfft._retrieval.site.starts import cleared, first_guesses
from xnfft._util.errors import InputError, warn
from xnfft._util.progress import Report, silent
from xnfft._util.types import SPEED_OF_LIGHT, Array

Member = TypeVar("Member")

# Within this ratio of frequencies an antenna radiates from the same parts, and a soil stays the same.
_NARROW_BAND = 1.15
_MOST_MEMBERS = 3
# A box that is so many times the scan's size, and has so many square wavelengths, is a slip that would take long.
_ABSURD_RATIO, _COSTLY_AREA = 3.0, 300.0


def survey_frequencies(frequencies: Array) -> list[int]:
    """The indices of the frequencies whose samples a survey reads: the middle one, and the ends of a wide band."""
    order = np.argsort(frequencies)
    narrow = frequencies.max() < _NARROW_BAND * frequencies.min()
    return sorted({int(order[place]) for place in ([order.size // 2] if narrow else [0, order.size // 2, -1])})


def needs_samples(campaign: Campaign, request: Request) -> bool:
    return _lacks_box(campaign, request) or _lacks_soil(request)


def surveyed(campaigns: Sequence[Campaign], request: Request, report: Report = silent) -> tuple[Box | None, Request]:
    """The box and the request for campaigns that share them. A given box is checked, and a missing one is found."""
    first, box = campaigns[0], campaigns[0].box
    if box is not None and needs_box(request.sources):
        _question_size(first, box, request)
    if _lacks_box(first, request):
        report(0.0, "finding the antenna")
        box, request = _located(campaigns, request), replace(request, found_box=True)
    if _lacks_soil(request) and first.samples is not None:
        report(0.0, "fitting the soil")
        indices = survey_frequencies(first.frequencies)
        sights = [Sight.of(replace(first, box=box), index) for index in indices]
        soils = {sight.k: fit_soil(sight, request) for sight in sights}
        request = replace(request, ground=FittedGround(soils))
    return box, request


def with_box(campaign: Campaign, box: Box | None) -> Campaign:
    """With the box in its dataset too, which is what a worker reads."""
    if box is None or box is campaign.box:
        return campaign
    return replace(campaign, box=box, dataset=_boxed(campaign.dataset, box))


def with_located_box(ds: xr.Dataset, request: Request) -> xr.Dataset:
    """Only the samples that the survey reads are loaded."""
    check_ground(request.ground)
    bare, campaigns = ds.drop_vars(["aut_size", "aut_center"], errors="ignore"), []
    members = _spread(Batch(bare).members)
    for member in members:
        own = plain(member.of(bare))
        if own.sizes.get("frequency", 0) > 1 and "units" in own["frequency"].attrs:
            own = own.isel(frequency=survey_frequencies(read_frequencies(own)))
        with member.named_in_errors():
            campaigns.append(screened(own.compute(), request))
    return _boxed(ds, _located(campaigns, replace(request, gains=members[0].of(request.gains))))


def _spread(members: Sequence[Member]) -> list[Member]:
    """The first, the last and one between."""
    return [members[place] for place in np.unique(np.linspace(0, len(members) - 1, _MOST_MEMBERS).astype(int))]


def _boxed(ds: xr.Dataset, box: Box) -> xr.Dataset:
    ds = ds.drop_vars(["aut_size", "aut_center"], errors="ignore")
    labels = [str(label).lower() for label in ds["axis"].values] if "axis" in ds.coords else []
    order = ["xyz".index(label) for label in labels] if sorted(labels) == list("xyz") else [0, 1, 2]
    vectors = {"aut_size": box.size, "aut_center": box.center}
    ds = ds.assign_coords({name: ("axis", vector[order], {"units": "m"}) for name, vector in vectors.items()})
    return ds if "axis" in ds.coords else ds.assign_coords(axis=list("xyz"))


def _located(campaigns: Sequence[Campaign], request: Request) -> Box:
    """One box for the surveyed frequencies of a few of the campaigns."""
    if campaigns[0].samples is None:
        raise InputError(
            "The antenna's size is unknown, and there are no samples to find it from. Add aut_size and aut_center "
            "to the scan, or pass sources=xnfft.Dipoles(xnfft.Box(size, center))."
        )
    sights = [Sight.of(own, index) for own in _spread(campaigns) for index in survey_frequencies(own.frequencies)]
    boxes, refusals = [], []
    for sight in sights:
        try:
            boxes.append(find_box(sight, request))
        except NotFound as refusal:  # the antenna may be silent at one end of the band
            refusals.append(refusal)
    if not boxes:
        raise InputError(str(refusals[0]))
    corners = np.vstack([box._corners() for box in boxes])
    size, center = np.ptp(corners, axis=0), (corners.min(axis=0) + corners.max(axis=0)) / 2
    finest = max(sights, key=lambda sight: sight.k)
    # Apertures that were found at nearly one depth are one aperture.
    size[np.all([box.size == 0 for box in boxes], axis=0) & (size < finest.wavelength / 2)] = 0
    return cleared(_within_scan(size, center, finest), finest, request) or boxes[0]


def _within_scan(size: Array, center: Array, sight: Sight) -> Box:
    """A face has a margin of a wavelength or so, and one that reaches a flat scan's rim would leave no valid region."""
    low, high = center - size / 2, center + size / 2
    if (axis := flat_axis(sight.positions)) is not None:
        inner_low, inner_high = sight.positions.min(axis=0), sight.positions.max(axis=0)
        cuts = np.array([inner_low - low, high - inner_high]) + sight.wavelength / 2
        cuts *= (cuts > 0) & (cuts < np.minimum(2.5 * sight.wavelength, size / 4)) & (np.arange(3) != axis)
        low, high = low + cuts[0], high - cuts[1]
    return Box((high - low).round(12), ((low + high) / 2).round(12))


def _lacks_box(campaign: Campaign, request: Request) -> bool:
    return campaign.box is None and needs_box(request.sources)


def _lacks_soil(request: Request) -> bool:
    check_ground(request.ground)
    return request.ground is not None and not request.ground._known


def _question_size(campaign: Campaign, box: Box, request: Request) -> None:
    """Before any source is laid out, since a box in the wrong unit could take hours."""
    positions = campaign.sampling.positions
    if not is_larger(box, positions):
        return
    advice = f"{misplacement(box, positions)} Check the units of aut_size and of x, y and z.{_rough(campaign, request)}"
    if (inside := box._contains(positions)).any():
        raise InputError(f"{inside.sum()} probe positions lie inside the sources. {advice}")
    wavelength = SPEED_OF_LIGHT / campaign.frequencies.max()
    absurd = box.size.max() > _ABSURD_RATIO * np.ptp(some_of(positions), axis=0).max()
    if absurd and box._area() > _COSTLY_AREA * wavelength**2:
        raise InputError(f"{advice} To use this box all the same, pass sources=xnfft.Dipoles(xnfft.{box!r}).")
    warn(advice)


def _rough(campaign: Campaign, request: Request) -> str:
    """A suggestion that takes no fit."""
    if campaign.samples is None:
        return ""
    sight = Sight.of(campaign, campaign.frequencies.size // 2)
    guess = next(first_guesses(sight, focus_of(sight), request), None)
    rough = "" if guess is None else f" The samples suggest roughly {as_arguments(padded(guess, sight, request))}."
    return f"{rough} With no aut_size, the box is found from the samples."
