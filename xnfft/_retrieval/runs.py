"""A campaign's members as runs of the solver, and their solutions as one dataset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xnfft._datasets.batch import ALONE, Batch, Member
from xnfft._datasets.campaign import Campaign, read_frequencies
from xnfft._datasets.plain import like, on_scan_of, plain
from xnfft._datasets.schema import flatten, structure_faults
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.sources.layout import needs_box
from xnfft._retrieval.assemble import give_warnings
from xnfft._retrieval.classical.transform import plane_aperture
from xnfft._retrieval.lazy import lazy_solution
from xnfft._retrieval.setup.request import Request, screened
from xnfft._retrieval.site.survey import survey_frequencies, surveyed, with_box
from xnfft._retrieval.workers.resume import Checkpoints
from xnfft._util.errors import raise_faults
from xnfft._util.progress import Report


@dataclass(frozen=True, eq=False)
class Run:
    """A campaign to be solved. The runs of a batch have the same frequencies."""

    campaign: Campaign
    request: Request
    member: Member = ALONE
    checkpoints: Checkpoints | None = None


def same_geometry(run: Run, other: Run) -> bool:
    def arrays(campaign: Campaign) -> list[object]:
        box = () if campaign.box is None else (campaign.box.size, campaign.box.center)
        return [box, *(() if part is None else part for part in campaign.sampling)]

    pairs = zip(arrays(run.campaign), arrays(other.campaign), strict=True)
    same = all(np.array_equal(np.asarray(ours), np.asarray(theirs), equal_nan=True) for ours, theirs in pairs)
    return same and run.request.gains is other.request.gains


def passes_of(runs: Sequence[Run]) -> list[list[int]]:
    """The numbers of the runs, in the sets that may have been recorded in one pass: at the same places and times."""
    passes: list[list[int]] = []
    for number, run in enumerate(runs):
        time = run.campaign.dataset.variables.get("time")
        for own in passes:
            other = runs[own[0]].campaign.dataset.variables.get("time")
            if same_geometry(run, runs[own[0]]) and (time is None or time.equals(other)):
                own.append(number)
                break
        else:
            passes.append([number])
    return passes


def read_runs(batch: Batch, ds: xr.Dataset, request: Request, *, need_data: bool = True) -> list[Run]:
    """Every member is checked before the first is solved."""

    def read(member: Member) -> Run:
        campaign = screened(plain(member.of(ds)).compute(), request, need_data=need_data)
        return Run(campaign, _request_of(member, request), member)

    return batch.map(read)


def on_site(runs: list[Run], report: Report) -> list[Run]:
    """With a box and a soil, which are found where they are missing. Members that state the same box share them."""
    alike: dict[bytes, list[Run]] = {}
    for run in runs:
        box = run.campaign.box
        alike.setdefault(b"" if box is None else np.array([box.size, box.center]).tobytes(), []).append(run)
    placed: dict[Run, Run] = {}
    for group in alike.values():
        campaigns, request = [run.campaign for run in group], group[0].request
        if request.classical:
            box = campaigns[0].box or plane_aperture(campaigns, request)
        else:
            box, request = surveyed(campaigns, request, report)
        placed |= {run: at_site(run, box, request) for run in group}
    return [placed[run] for run in runs]


def at_site(run: Run, box: Box | None, site: Request) -> Run:
    """With what a survey has put into the request ``site``."""
    request = replace(run.request, ground=site.ground, found_box=site.found_box)
    return replace(run, campaign=with_box(run.campaign, box), request=request)


def _request_of(member: Member, request: Request) -> Request:
    options = {name: member.of(value) for name, value in request.options.items()}
    return replace(request, gains=member.of(request.gains), options=options)


def delivered(batch: Batch, solutions: list[xr.Dataset], ds: xr.Dataset) -> xr.Dataset:
    """The members' solutions as one, in the form of the campaign, after their warnings."""
    waiting = iter(solutions)

    def deliver(member: Member) -> xr.Dataset:
        give_warnings(solution := next(waiting))
        return like(solution, member.of(ds))

    return _with_files(batch.stacked(batch.map(deliver)), ds)


def lazy_solutions(batch: Batch, ds: xr.Dataset, request: Request, report: Report) -> xr.Dataset:
    """No sample is read now, unless the site is in question; then those of at most three frequencies are."""
    sites = None
    if request.ground is not None or ("aut_size" not in ds and needs_box(request.sources)):
        first = plain(batch.members[0].of(ds))
        raise_faults(flatten(structure_faults(first, "campaign")), "The campaign cannot be used")
        some = ds.isel(frequency=survey_frequencies(read_frequencies(first)))
        sites = iter(on_site(read_runs(batch, some, request), report))

    def lazily(member: Member) -> xr.Dataset:
        bare, own = plain(member.of(ds)), _request_of(member, request)
        if sites is not None:
            site = next(sites)
            found = site.campaign.dataset.variables
            bare = bare.assign_coords(
                {name: found[name] for name in ("axis", "aut_size", "aut_center") if name in found}
            )
            own = site.request
        # Units stay attributes: xarray cannot compute lazy quantities together with lazy flags and text.
        return on_scan_of(lazy_solution(bare, own), member.of(ds))

    return _with_files(batch.stacked(batch.map(lazily)), ds)


def _with_files(solution: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    names = ds.encoding.get("input_files")
    return solution.assign_attrs(input_files="; ".join(names)) if names else solution
