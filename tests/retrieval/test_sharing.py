"""One instrument for a sweep or a batch."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

from xnfft import simulate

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


@pytest.mark.parametrize("offsets", [(1e-3, -2e-3), (1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 3e-3, 1e-3)])
def test_members_whose_samples_say_otherwise_keep_their_own(offsets):
    members = [measured(offset, count=1, seed=seed) for seed, offset in enumerate(offsets)]
    batch = members[0][["signal"]].assign(signal=xr.concat([own.signal for own in members], "unit"))
    np.testing.assert_allclose(batch.nfft.retrieve().axis_offset.values.ravel(), offsets, rtol=0.1)
