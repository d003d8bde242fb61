"""Further dimensions, such as beam or port."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from physics import FREQUENCY, Antenna, sphere_campaign

import xnfft
from xnfft import simulate
from xnfft._datasets.batch import Batch, batch_dims, member_paths
from xnfft._retrieval import retrieve
from xnfft._retrieval.setup import setup

ANTENNAS = {name: Antenna(seed, size=(0.3, 0.2, 0.2)) for seed, name in enumerate(["left", "right"])}
SWEEP = [FREQUENCY, 1.2 * FREQUENCY]
QUICK = {"sources": xnfft.SphericalWaves(degree=4), "calibrate": False}


@pytest.fixture(scope="module")
def beams():
    each = [sphere_campaign(a, "position polarization channel", count=24, frequency=SWEEP) for a in ANTENNAS.values()]
    ds = xr.concat(each, "beam", data_vars="all").assign_coords(beam=list(ANTENNAS))
    return ds.assign_coords(steer=("beam", [-10, 10], {"units": "degree"}))


@pytest.fixture(scope="module")
def solution(beams):
    return beams.nfft.retrieve(**QUICK)


def test_each_member_is_what_it_is_alone(beams, solution):
    alone = beams.sel(beam="right", drop=True).nfft.retrieve(**QUICK)
    xr.testing.assert_allclose(solution.coefficients.sel(beam="right", drop=True), alone.coefficients)
    for name, antenna in ANTENNAS.items():
        assert antenna.deviation(solution.sel(beam=name).isel(frequency=[0])) < -35
    assert solution.x.dims == beams.x.dims
    assert solution.steer.values.tolist() == [-10, 10]


def test_the_operator_is_built_once_for_each_frequency(beams, monkeypatch):
    built, original = [], setup.Block
    monkeypatch.setattr(
        setup, "Block", lambda *arguments, **keywords: built.append(1) or original(*arguments, **keywords)
    )
    beams.nfft.retrieve(**QUICK)
    assert len(built) == len(SWEEP)


def test_a_member_with_other_samples_or_positions_has_its_own_set_up(beams):
    ds = beams.isel(frequency=[0], beam=[0, 1, 1]).assign_coords(beam=["a", "b", "c"]).copy(deep=True)
    ds.magnitude[1, :, 3] = np.nan
    ds = ds.assign_coords(x=(ds.x + xr.DataArray([0, 0, 0.01], dims="beam")).assign_attrs(units="m"))
    found = ds.nfft.retrieve(**QUICK)
    for name in "bc":
        alone = ds.sel(beam=name).nfft.retrieve(**QUICK)
        np.testing.assert_allclose(found.signal.sel(beam=name), alone.signal, atol=1e-6)


def test_plans_workers_and_chunks_agree(beams, solution):
    with ThreadPoolExecutor(2) as pool:
        others = [beams.nfft.plan(**QUICK).retrieve(beams), beams.nfft.retrieve(client=pool, **QUICK)]
    for other in [*others, beams.chunk(frequency=1).nfft.retrieve(**QUICK).compute()]:
        assert abs(other.signal - solution.signal).max() < 1e-3 * abs(solution.signal).max()


def test_one_box_is_found_for_all_members(beams):
    bare = beams.isel(frequency=[0]).drop_vars(["aut_size", "aut_center"])
    plan = bare.nfft.plan(calibrate=False)
    found, lazy = plan.retrieve(bare), bare.chunk(frequency=1).nfft.retrieve(calibrate=False)
    assert found.aut_size.dims == ("axis",)
    np.testing.assert_array_equal(lazy.aut_center, found.aut_center)
    for name, antenna in ANTENNAS.items():
        assert antenna.deviation(found.sel(beam=name)) < -30


def test_what_moves_the_probe_belongs_to_the_scan(beams):
    def moved(step):
        return beams.assign_coords(z=(beams.z + step * xr.DataArray([0, 1], dims="beam")).assign_attrs(units="m"))

    assert batch_dims(moved(0.001)) == ("beam",)
    assert batch_dims(moved(0.5)) == ()
    assert batch_dims(moved(0.5).assign_attrs(batch_dims="beam")) == ("beam",)


def test_errors_and_warnings_name_the_member(beams):
    spoilt = beams.isel(frequency=[0]).copy(deep=True)
    spoilt.phase[1] = np.random.default_rng(0).uniform(0, 360, spoilt.phase[1].shape)
    with pytest.warns(xnfft.UnreliableWarning, match="^For beam='right': "):
        assert "beam='right': UNRELIABLE" in repr(spoilt.nfft.retrieve(**QUICK).nfft)
    spoilt.magnitude[1] = np.nan
    with pytest.raises(xnfft.InputError, match=r"(?s)For beam='right'.*all NaN"):
        spoilt.nfft.validate()
    with pytest.raises(xnfft.InputError, match=r"\.sel\(beam='left'\)"):
        beams.nfft.operator(frequency=FREQUENCY)


def test_simulated_members_share_faults_but_not_noise(beams, solution):
    twins = solution.isel(beam=[0, 0]).assign_coords(beam=[1, 2]).rename(beam="port").drop_vars("steer")
    ds = simulate.measure(twins, beams.isel(beam=0, drop=True), snr=40, faults={"flicker": "1 dB"})
    np.testing.assert_array_equal(*ds.true_instrument_gain)
    assert ds.signal.diff("port").std() / abs(ds.signal).max() == pytest.approx(0.01 * 2**0.5, rel=0.3)


def test_two_dimensions_and_a_name_that_the_solution_needs(beams):
    ds = beams.isel(frequency=[0])
    ds = ds.assign(magnitude=(ds.magnitude * xr.DataArray([1, 2, 3], dims="element")).assign_attrs(units="V/m"))
    ds = ds.assign_coords(element=("element", [0, 5, 10], {"units": "cm"})).pint.quantify()
    strength = abs(ds.nfft.retrieve(**QUICK).pint.dequantify().signal).max(
        ["frequency", "position", "polarization", "channel"]
    )
    assert strength.dims == ("beam", "campaign_element")
    np.testing.assert_allclose(strength / strength[:, 0], [[1, 2, 3]] * 2, rtol=1e-3)


def test_a_file_for_each_member(solution):
    assert member_paths(Batch(solution), "{beam}.cut") == ["left.cut", "right.cut"]
    with pytest.raises(xnfft.InputError, match=r"'horn-\{beam\}.cut'"):
        member_paths(Batch(solution), "horn.cut")


def test_a_frequency_starts_from_its_own_member_s_neighbour(beams, monkeypatch):
    calls, original = [], retrieve.solve_cluster

    def recorded(*arguments):
        results = original(*arguments)
        calls.append((arguments[-1], results[0]))
        return results

    monkeypatch.setattr(retrieve, "solve_cluster", recorded)
    beams.assign_attrs(coherent_dims="polarization channel").nfft.retrieve(prior="white", **QUICK)
    neighbours, results = zip(*calls, strict=True)
    assert list(map(id, neighbours)) == list(map(id, [None, None, *results[:2]]))
