"""From a campaign to a solution."""

import xarray as xr

from xnfft._datasets.campaign import read_campaign
from xnfft._datasets.plain import like
from xnfft._progress import Report, share
from xnfft._solvers.methods.table import check_method
from xnfft._units import format_frequency
from xnfft._workflow.assemble import assemble, give_warnings
from xnfft._workflow.cluster import Retrieved, clusters_of, solve_cluster
from xnfft._workflow.request import Request
from xnfft._workflow.setup import set_up


def retrieve(ds: xr.Dataset, request: Request, report: Report) -> xr.Dataset:
    check_method(request.method, request.options)
    campaign = read_campaign(ds)
    count, found = campaign.frequencies.size, dict[int, Retrieved]()
    for indices in clusters_of(campaign):
        label = f"{format_frequency(campaign.frequencies[indices[0]])}: "
        stretch = share(report, len(found) / count, (len(found) + len(indices)) / count, label)
        setups = [set_up(campaign, index, request) for index in indices]
        found.update(zip(indices, solve_cluster(campaign, indices, setups, request, stretch), strict=True))
    results = [found[index] for index in range(count)]
    give_warnings(results)
    return like(assemble(campaign, results, request), ds)
