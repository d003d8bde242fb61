import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from physics import FREQUENCY, Antenna, sphere_campaign

import xnfft
from xnfft._forward.sources.layout import Layout
from xnfft._retrieval.setup import setup
from xnfft._solvers import problem
from xnfft._solvers.survey import survey

SWEEP = FREQUENCY * np.array([0.25, 0.3])


def unit(seed, coherent_dims="channel"):
    return sphere_campaign(Antenna(seed), coherent_dims, count=35, frequency=SWEEP, seed=seed)


def small():
    return xnfft.Dipoles(kind="electric", spacing=0.3)


@pytest.fixture(scope="module")
def plan():
    return unit(0).nfft.plan(sources=small())


@pytest.fixture
def work(monkeypatch):
    """The names of the costly steps that were run."""
    calls = []

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **kwargs: calls.append(name) or original(*args, **kwargs))

    count(problem, "decompose"), count(Layout, "blind_cones"), count(setup, "lay_out"), count(setup, "Block")
    return calls


@pytest.mark.parametrize("coherent_dims", ["channel", None])
def test_a_plan_gives_the_plain_result_with_no_set_up(plan, work, coherent_dims):
    campaign = unit(1, coherent_dims)
    solution = plan.retrieve(campaign)
    assert work == []
    xr.testing.assert_identical(solution, campaign.nfft.retrieve(sources=small()))
    assert sorted(set(work)) == ["Block", "blind_cones", "decompose", "lay_out"]
    assert Antenna(1).deviation(solution) < -30


def test_a_matrix_free_plan_surveys_its_operator_once(monkeypatch):
    campaign = unit(1).isel(frequency=0)
    plan = unit(0).isel(frequency=0).nfft.plan(sources=small(), engine="direct")
    expected = campaign.nfft.retrieve(sources=small(), engine="direct")
    monkeypatch.delattr(survey, "_survey")
    xr.testing.assert_identical(plan.retrieve(campaign), expected)


def test_a_planned_scan_serves_other_units_and_some_frequencies(work):
    plan = xnfft.Plan(unit(0).drop_vars(["magnitude", "phase"]), sources=small(), tolerance=-10)
    assert "2 frequencies" in repr(plan) and "210 samples" in repr(plan)
    work.clear()
    campaign = unit(2).isel(frequency=1)
    campaign = campaign.assign_coords({a: (campaign[a].dims, 1e3 * campaign[a].values, {"units": "mm"}) for a in "xyz"})
    solution = plan.retrieve(campaign.pint.quantify(), seed=4)
    assert work == [] and solution.attrs["seed"] == 4 and '"tolerance": -10' in solution.attrs["options"]
    assert solution.coefficients.pint.units == "volt"
    assert Antenna(2).deviation(solution.pint.dequantify()) < -30


def test_missing_samples_are_set_up_once_for_each_pattern(plan, work):
    first, second = unit(3), unit(4)
    for campaign in (first, second):
        campaign["magnitude"][1, 5:9] = np.nan
    plan.retrieve(first)
    assert work.count("decompose") == 1
    solution = plan.retrieve(second)
    plan.retrieve(unit(5, None))
    assert work.count("decompose") == 1
    xr.testing.assert_identical(solution, second.nfft.retrieve(sources=small()))


def shifted(ds, name, step):
    return ds.assign_coords({name: ds[name].copy(data=ds[name].values + step)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: shifted(ds, "x", 1e-3), "positions of 210 samples differ, by up to 0.001 m"),
        (lambda ds: shifted(ds, "pz", 1e-3), "polarizations"),
        (lambda ds: shifted(ds, "frequency", 1e3), "not among the plan's frequencies"),
        (lambda ds: shifted(ds, "aut_size", 0.01), "box"),
        (lambda ds: ds.isel(position=slice(1, None)), "as NaN"),
        (lambda ds: ds.isel(position=slice(None, None, -1)), "positions"),
        (lambda ds: ds.drop_vars(["magnitude", "phase"]), "no samples"),
        (lambda ds: "scan.nc", "xarray.Dataset"),
    ],
)
def test_another_geometry_is_refused(plan, change, message):
    with pytest.raises(xnfft.InputError, match=message):
        plan.retrieve(change(unit(1)))


def test_the_operator_cannot_be_changed(plan):
    with pytest.raises(xnfft.InputError, match="engine cannot change"):
        plan.retrieve(unit(1), engine="direct")
