"""Several methods on one campaign."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import Campaign, read_campaign
from xnfft._datasets.plain import like, plain
from xnfft._datasets.solution import PADDED_DIMS
from xnfft._retrieval.assemble import numbering
from xnfft._retrieval.cluster import cluster_problem, clusters_of
from xnfft._retrieval.retrieve import sweep
from xnfft._retrieval.runs import Run, on_site
from xnfft._retrieval.setup.request import Request, make_request
from xnfft._retrieval.setup.setup import Setup, set_up
from xnfft._retrieval.studies.entrants import entrants
from xnfft._solvers.methods.table import check_problem
from xnfft._util.errors import InputError, UnreliableWarning
from xnfft._util.progress import Report, share

_SET_UP = ("sources", "probe", "gains", "obstacles", "ground", "engine", "precision", "accuracy", "device")
_SOLVING = ("refine", "tolerance", "noise_level", "regularization", "prior", "calibrate", "restarts", "seed")


def compare(ds: xr.Dataset, methods: Any, arguments: Mapping[str, Any], report: Report) -> xr.Dataset:
    field = entrants(methods, arguments, (*_SET_UP, *_SOLVING))
    for entrant in field:
        if own := [name for name in _SET_UP if entrant.arguments.get(name) is not arguments.get(name)]:
            raise InputError(f"All methods share one operator, so {own[0]} is an argument of compare itself.")
    requests = [make_request(entrant.method, **entrant.arguments) for entrant in field]
    fits: dict[Any, Any] = {}
    requests = [replace(request, settings=replace(request.settings, fits=fits)) for request in requests]
    fitting = [request for request in requests if not request.classical]
    (run,) = on_site([Run(read_campaign(plain(ds).compute()), (fitting or requests)[0])], report)
    campaign, requests = run.campaign, [replace(request, ground=run.request.ground) for request in requests]
    setups = [set_up(campaign, index, run.request) for index in range(campaign.frequencies.size) if fitting]
    if fitting:
        _refuse_early(campaign, setups, fitting)

    solutions = []
    for place, (entrant, request) in enumerate(zip(field, requests, strict=True)):
        stretch = share(report, place / len(field), (place + 1) / len(field), f"{entrant.label}: ")
        with warnings.catch_warnings():  # that some methods fail is the finding, and it stands in the result
            warnings.simplefilter("ignore", UnreliableWarning)
            solutions.append(sweep(campaign, request, stretch, prepare=lambda _, index, __: setups[index]))
    return like(_along_method(solutions, [entrant.label for entrant in field]), ds)


def _refuse_early(campaign: Campaign, setups: list[Setup], requests: list[Request]) -> None:
    """The last method is not to fail after the others have taken their time."""
    for cluster in clusters_of(campaign):
        problem = cluster_problem(campaign, cluster, [setups[index] for index in cluster])
        for request in requests:
            check_problem(request.method, problem)


def _along_method(solutions: list[xr.Dataset], labels: list[str]) -> xr.Dataset:
    sizes = {dim: max(solution.sizes[dim] for solution in solutions) for dim in PADDED_DIMS}
    padded = [solution.reindex({dim: np.arange(size) for dim, size in sizes.items()}) for solution in solutions]
    whole = xr.concat(padded, "method", data_vars="all", coords="minimal", compat="override", join="exact")
    whole.attrs = {key: value for key, value in whole.attrs.items() if key not in ("method", "options")}
    options = ("method", [solution.attrs["options"] for solution in solutions], {"units": "1"})
    return whole.assign_coords(numbering(sizes) | {"method": labels}).assign(options=options)
