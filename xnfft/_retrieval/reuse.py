"""One set-up for many campaigns."""

from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.batch import Batch
from xnfft._datasets.campaign import DIMS, Campaign
from xnfft._datasets.plain import described
from xnfft._datasets.scan_grid import scan_sizes
from xnfft._retrieval.retrieve import solve_runs
from xnfft._retrieval.runs import at_site, delivered, on_site, read_runs
from xnfft._retrieval.setup.request import Request, make_request
from xnfft._retrieval.setup.setup import Setup, set_up
from xnfft._solvers.methods.table import check_method
from xnfft._solvers.survey.survey import survey_of
from xnfft._util.errors import InputError, raise_faults
from xnfft._util.frequencies import find_frequencies
from xnfft._util.progress import Report, progress_bar
from xnfft._util.types import SPEED_OF_LIGHT, Array
from xnfft._util.units import format_frequency

# In wavelengths and radians. It lets rounding pass, and changes a field by less than −80 dB.
_SAME = 1e-5
_FIXED = ("sources", "probe", "gains", "obstacles", "ground", "engine", "precision", "accuracy", "device")


class Plan:
    """The sources, the operator, its factorisation and the valid region of one geometry, at all its frequencies.

    Parameters
    ----------
    campaign
        A campaign or a planned scan; of a batch, the first member counts. Its sample values play no part,
        unless the antenna's box or the soil has to be found from them.
    method, arguments
        As for ``Dataset.nfft.retrieve``, without ``client``.
    progress
        Whether to show a bar during the set-up.

    Examples
    --------
    >>> from xnfft import simulate
    >>> box = [0.03, 0.03, 0.02]
    >>> scan = simulate.fibonacci_sphere(frequency="3 GHz", radius=1, count=60, aut_size=box)
    >>> plan = Plan(scan)
    >>> units = [simulate.random_antenna(frequency="3 GHz", size=box, seed=seed) for seed in range(2)]
    >>> [plan.retrieve(simulate.measure(unit, scan, snr=60)).reliable.item() for unit in units]
    [True, True]
    """

    def __init__(
        self, campaign: xr.Dataset, method: Any = "auto", *, progress: bool | Report | None = None, **arguments: Any
    ) -> None:
        self._method, self._arguments = method, arguments
        if (request := self._request(method, {})).classical:
            raise InputError('The classical transform has no set-up to keep; call .nfft.retrieve(method="classical").')
        runs = read_runs(Batch(_dataset(campaign)), campaign, request, need_data=False)
        self._scan_dims = list(scan_sizes(described(campaign)))
        self._setups: list[Setup] = []
        # For each frequency, the set-up of the latest campaign that lacked other samples than the first.
        self._latest: dict[int, Setup] = {}
        with progress_bar(progress) as report:
            first = on_site(runs, report)[0]
            self._campaign, self._site, self._gains = first.campaign, first.request, first.request.gains
            count = self._campaign.frequencies.size
            for index, frequency in enumerate(self._campaign.frequencies):
                report(index / count, f"{format_frequency(frequency)}: setting up")
                setup = set_up(self._campaign, index, first.request)
                # These are kept once they have been asked for.
                _ = (
                    setup.cones,
                    setup.block.spectrum if setup.block.factorised else survey_of(setup.block, setup.engine.device),
                )
                self._setups.append(setup)

    def __repr__(self) -> str:
        rows, columns = np.max([setup.block.shape for setup in self._setups], axis=0)
        low, high = (format_frequency(pick(self._campaign.frequencies)) for pick in (np.min, np.max))
        band = low if len(self._setups) == 1 else f"{len(self._setups)} frequencies from {low} to {high}"
        engines = ", ".join(sorted({setup.engine_name for setup in self._setups}))
        return f"<xnfft.Plan: {band}; {rows} samples, {columns} unknowns; {engines}>"

    def retrieve(
        self, campaign: xr.Dataset, method: Any = None, *, progress: bool | Report | None = None, **arguments: Any
    ) -> xr.Dataset:
        """The solution that ``campaign.nfft.retrieve`` gives with the plan's arguments.

        Parameters
        ----------
        campaign
            It has the plan's positions, polarizations and antenna box (or none), and some or all of its frequencies.
            Its coherence is free. Where other samples are missing than in the plan, that frequency is set up
            again.
        method, arguments
            In place of the plan's own. Those that shape the operator, such as ``sources`` or ``engine``, are fixed.
        progress
            As for ``Dataset.nfft.retrieve``.

        Raises
        ------
        InputError
            If the geometry is not the plan's.
        """
        if fixed := [name for name in _FIXED if name in arguments]:
            raise InputError(f"A plan's {', '.join(fixed)} cannot change; make a new plan.")
        request = self._request(self._method if method is None else method, arguments)
        campaign = self._in_own_order(_dataset(campaign))
        batch = Batch(campaign)
        runs = read_runs(batch, campaign, request)
        runs = [at_site(run, run.campaign.box or self._campaign.box, self._site) for run in runs]
        for run in runs:
            with run.member.named_in_errors():
                faults = self._differences(run.campaign)
                raise_faults(faults, "The campaign does not have this plan's geometry; make a new plan")
        with progress_bar(progress) as report:
            return delivered(batch, solve_runs(runs, report, prepare=self._set_up), campaign)

    def _in_own_order(self, ds: xr.Dataset) -> xr.Dataset:
        """Samples on (y, x) are the same scan as those on (x, y)."""
        dims = list(scan_sizes(described(ds)))
        if dims == self._scan_dims or set(dims) != set(self._scan_dims):
            return ds
        return ds.transpose(..., *self._scan_dims, *(dim for dim in DIMS[2:] if dim in ds.dims))

    def _request(self, method: Any, arguments: dict[str, Any]) -> Request:
        own = self._arguments
        if method != self._method:
            options = make_request(self._method, **own).options
            own = {name: value for name, value in own.items() if name not in options}
        request = make_request(method, **(own | arguments))
        check_method(request.method, request.options)
        return request

    def _place_of(self, frequency: float) -> int | None:
        place = int(find_frequencies(frequency, self._campaign.frequencies)[0])
        return place if place >= 0 else None

    def _set_up(self, campaign: Campaign, index: int, request: Request) -> Setup:
        place, present = self._place_of(campaign.frequencies[index]), campaign.present(index)
        assert place is not None
        if request.gains is not self._gains:  # those of another member of a batch
            return set_up(campaign, index, request)
        for setup in (self._setups[place], self._latest.get(place)):
            # An operator serves its own frequency only, however near another is.
            if setup and setup.frequency == campaign.frequencies[index] and np.array_equal(setup.present, present):
                return setup
        self._latest[place] = setup = set_up(campaign, index, request)
        return setup

    def _differences(self, other: Campaign) -> list[str]:
        own = self._campaign
        faults = [
            f"{frequency:.12g} Hz is not among the plan's frequencies."
            for frequency in other.frequencies
            if self._place_of(frequency) is None
        ][:3]
        if (own.unit == "A/m") != (other.unit == "A/m"):
            faults.append(f"The samples are in {other.unit}, and the plan's in {own.unit}: one is a magnetic field.")
        if other.sampling.shape != own.sampling.shape:
            sizes = f"{other.sampling.shape}, and the plan's {own.sampling.shape}"
            return [*faults, f"The sizes of ({', '.join(DIMS[1:])}) are {sizes}. Keep a missing sample, as NaN."]
        assert other.samples is not None
        taken, length = np.isfinite(other.samples).any(axis=0), _SAME * SPEED_OF_LIGHT / own.frequencies.max()
        for name, limit, unit in (("positions", length, " m"), ("polarizations", _SAME, ""), ("boresights", _SAME, "")):
            ours, theirs = (getattr(campaign.sampling, name) for campaign in (own, other))
            if (ours is None) != (theirs is None):
                faults.append(f"Only one of the two has {name}.")
            elif ours is not None and (apart := _apart(ours[taken], theirs[taken], limit)).size:
                faults.append(f"The {name} of {apart.size} samples differ, by up to {apart.max():.3g}{unit}.")
        boxes = [np.full((2, 3), -1.0) if c.box is None else np.array([c.box.size, c.box.center]) for c in (own, other)]
        if _apart(boxes[0], boxes[1], length).size:
            faults.append(f"The antenna's box is {other.box!r}, and the plan's {own.box!r}.")
        return faults


def _apart(first: Array, second: Array, limit: float) -> Array:
    """The distances between pairs of vectors that are above the limit, or unknown."""
    distances = np.linalg.norm(first - second, axis=1)
    return distances[~(distances <= limit)]


def _dataset(ds: object) -> xr.Dataset:
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"campaign must be an xarray.Dataset, as from xnfft.open_dataset; got {type(ds).__name__}.")
    return ds
