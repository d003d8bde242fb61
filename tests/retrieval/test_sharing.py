"""One instrument for a sweep or a batch."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import xnfft
from xnfft import simulate
from xnfft._api.cli.main import main
from xnfft._retrieval import retrieve

pytestmark = pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning")


def measured(offset, count=7, seed=1, **faults):
    frequency = np.linspace(9e9, 11e9, count)
    antenna = simulate.horn(frequency=frequency, size=[0.05, 0.04], length=0.1)
    scan = simulate.sphere(frequency=frequency, radius=0.15, step=15)
    return simulate.measure(antenna, scan, snr=60, seed=seed, faults=faults | {"alignment": (0, offset, 0)})


@pytest.fixture(scope="module")
def sweep():
    ds = measured(3e-3, chamber="-42 dB")
    return ds, ds.nfft.retrieve()


def test_a_sweep_tells_an_offset_from_standing_waves(sweep):
    ds, solution = sweep
    assert np.ptp(solution.axis_offset.values) == 0
    assert solution.axis_offset[0] == pytest.approx(3e-3, abs=6e-4)
    (row,) = solution.nfft.findings().query("code == 'axis_offset'").itertuples()
    assert row.frequencies == tuple(ds.frequency.values)
    assert measured(0, chamber="-42 dB").nfft.retrieve().axis_offset.isnull().all()


@pytest.mark.parametrize("route", ["workers", "lazy"])
def test_every_route_shares_the_same(sweep, route):
    ds, solution = sweep
    if route == "lazy":
        other = ds.chunk(frequency=1).nfft.retrieve().compute(scheduler="synchronous")
    else:
        with ThreadPoolExecutor(2) as executor:
            other = ds.nfft.retrieve(client=executor)
    np.testing.assert_allclose(other.axis_offset, solution.axis_offset, rtol=1e-3)


def test_a_resumed_sweep_shares_the_same_and_repeats_no_fit(sweep, tmp_path, monkeypatch):
    ds, solution = sweep
    calls, solve = [], retrieve.solve_cluster

    def interrupted(campaign, indices, *rest):
        calls.append(indices)
        if len(calls) in (3, 9):
            raise KeyboardInterrupt
        return solve(campaign, indices, *rest)

    monkeypatch.setattr(retrieve, "solve_cluster", interrupted)
    monkeypatch.chdir(tmp_path)
    ds.nfft.to_netcdf("scan.nc")
    assert [main(["retrieve", "scan.nc", "-o", "solution.nc"]) for _ in range(3)] == [130, 130, 0]
    assert len(calls) == 5 + 7 + 2  # the pilots, the sweep, and the two that were interrupted
    np.testing.assert_allclose(xnfft.open_dataset("solution.nc").axis_offset, solution.axis_offset, rtol=1e-3)


@pytest.mark.parametrize("offsets", [(1e-3, -2e-3), (1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 3e-3, 1e-3)])
def test_members_whose_samples_say_otherwise_keep_their_own(offsets):
    members = [measured(offset, count=1, seed=seed) for seed, offset in enumerate(offsets)]
    batch = members[0][["signal"]].assign(signal=xr.concat([own.signal for own in members], "unit"))
    np.testing.assert_allclose(batch.nfft.retrieve().axis_offset.values.ravel(), offsets, rtol=0.1)
