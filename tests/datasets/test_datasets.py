import copy

import numpy as np
import pint_xarray
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from physics import FREQUENCY, Antenna, sphere_campaign

import xnfft
from xnfft._datasets.campaign import DIMS, read_campaign

ANTENNA = Antenna()


@pytest.fixture
def small():
    return sphere_campaign(ANTENNA, "channel", count=5, frequency=[FREQUENCY, 1.2 * FREQUENCY])


def with_values(ds, name, values, units):
    return ds.assign({name: ds[name].copy(data=np.broadcast_to(values, ds[name].shape)).assign_attrs(units=units)})


@pytest.mark.parametrize(
    ("value", "units", "amplitude", "linear"),
    [
        (20, "dB", 10, "1"),
        (20, "dBV/m", 10, "V/m"),
        (120, "dBµV/m", 1, "V/m"),
        (126, "dB(uV/m)", 1.9953, "V/m"),
        (30, "dBm", 1, "W**0.5"),
        (4000, "mW", 2, "W**0.5"),
        (3, "mV/cm", 0.3, "V/m"),
        (3, "V m-1", 3, "V/m"),
    ],
)
def test_levels_and_powers_become_amplitudes(small, value, units, amplitude, linear):
    campaign = read_campaign(with_values(small, "magnitude", value, units))
    np.testing.assert_allclose(abs(campaign.samples), amplitude, rtol=1e-4)
    assert campaign.unit == linear


@pytest.mark.parametrize("units", ["m", "furlong/dB", "degree"])
def test_a_unit_that_is_no_magnitude_is_refused(small, units):
    with pytest.raises(xnfft.InputError, match="magnitude has the unit"):
        with_values(small, "magnitude", 1.0, units).nfft.validate()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(order=st.permutations(DIMS), quantified=st.booleans(), conjugated=st.booleans(), as_signal=st.booleans())
def test_every_spelling_of_a_campaign_reads_alike(order, quantified, conjugated, as_signal):
    ds = sphere_campaign(ANTENNA, "channel", count=4, frequency=[FREQUENCY, 2 * FREQUENCY])
    other = with_values(ds, "phase", np.radians(ds.phase.values) * (-1 if conjugated else 1), "rad")
    other = with_values(with_values(other, "x", ds.x.values * 1e3, "mm"), "aut_size", ds.aut_size.values * 100, "cm")
    other = other.assign_coords(frequency=("frequency", ds.frequency.values / 1e9, {"units": "GHz"}))
    if as_signal:
        signal = (other.magnitude * np.exp(1j * other.phase)).assign_attrs(units="V/m")
        other = other.drop_vars(["magnitude", "phase"]).assign(signal=signal)
    other = other.assign_attrs(time_convention="-jwt" if conjugated else "+jwt").transpose(*order, ...)
    expected, found = read_campaign(ds), read_campaign(other.pint.quantify() if quantified else other)
    np.testing.assert_allclose(found.samples, expected.samples)
    np.testing.assert_allclose(found.frequencies, expected.frequencies)
    np.testing.assert_allclose(found.sampling.positions, expected.sampling.positions)
    np.testing.assert_allclose(found.box.size, expected.box.size)
    np.testing.assert_array_equal(found.groups, expected.groups)


@pytest.mark.parametrize(
    ("coherent_dims", "count"),
    [("position polarization channel", 2), ("channel", 20), ("frequency", 30), ("frequency channel", 10), ("", 60)],
)
def test_coherent_dims_make_the_groups(small, coherent_dims, count):
    assert np.unique(read_campaign(small.assign_attrs(coherent_dims=coherent_dims)).groups).size == count


def test_labels_override_the_dims_and_an_unknown_phase_stands_alone(small):
    ds = small.assign(coherence_group=("position", [7, 7, -1, -1, 3]))
    assert np.unique(read_campaign(ds).groups).size == 3
    ds.phase[0, 0, 0, 0] = np.nan
    campaign = read_campaign(ds)
    assert np.unique(campaign.groups).size == 4
    assert campaign.samples[0, 0] == ds.magnitude[0, 0, 0, 0]


def test_one_error_lists_every_fault(small):
    ds = small.drop_vars("z").assign_attrs(coherent_dims="chanel", time_convention="jwt")
    del ds.y.attrs["units"]
    ds = with_values(with_values(ds, "x", 1.0, "kg"), "magnitude", -1.0, "V/m")
    ds = ds.assign_coords(px=0.0, py=0.0, pz=0.0)
    with pytest.raises(xnfft.InputError) as caught:
        ds.nfft.retrieve()
    for words in (
        "z is missing",
        "y has no units",
        "x has the unit 'kg'",
        "chanel",
        "time_convention",
        "negative",
        "px",
    ):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda ds: with_values(ds, "magnitude", 0.0, "V/m"), "all zero"),
        (lambda ds: with_values(ds, "magnitude", np.nan, "V/m"), "all NaN"),
        (lambda ds: with_values(ds, "magnitude", np.inf, "V/m"), "infinite"),
        (lambda ds: with_values(ds, "phase", 1.0, "1"), "phase has the unit"),
        (lambda ds: with_values(ds, "x", np.nan, "m"), "x is not finite"),
        (lambda ds: with_values(ds, "aut_size", 20.0, "m"), "inside"),
        (lambda ds: with_values(ds, "aut_size", [1, 0, 0], "m"), "aut_size"),
        (lambda ds: ds.drop_vars(["magnitude", "phase"]), "no samples"),
        (lambda ds: ds.assign_coords(px=ds.px.expand_dims(run=2)), "run"),
        (lambda ds: ds.assign(coherence_group=("position", np.arange(5) / 2)), "not an integer"),
        (lambda ds: ds.assign_attrs(nfft_schema="campaign/2"), "Upgrade"),
        (lambda ds: ds.isel(position=[]), "empty"),
        (lambda ds: ds.isel(frequency=[0, 0]), "repeats"),
    ],
)
def test_bad_input_is_named(small, spoil, words):
    with pytest.raises(xnfft.InputError, match=words):
        spoil(small).nfft.retrieve()


def test_a_slip_in_the_frequency_unit_is_refused_before_memory_is_taken(small):
    small.frequency.attrs["units"] = "GHz"
    with pytest.raises(xnfft.TooLargeError, match="units"):
        small.nfft.retrieve()


def test_each_call_asks_for_its_own_kind(small):
    with pytest.raises(xnfft.InputError, match=r"retrieve\(\)"):
        small.nfft.far_field()


def test_the_repr_shows_what_was_recognised(small):
    text = repr(small.nfft)
    assert "20 groups of 3" in text
    assert "2 from 299.792458 MHz" in text
    assert "x is missing" in repr(small.drop_vars("x").nfft)


def test_the_constructor_names_shapes_that_disagree():
    with pytest.raises(xnfft.InputError, match=r"magnitude \(1, 3, 1, 1\)"):
        xnfft.campaign(frequency=1e9, position=np.ones((4, 3)), polarization=[1, 0, 0], magnitude=[1, 2, 3])


def test_the_constructor_takes_quantities():
    units = pint_xarray.unit_registry
    ds = xnfft.campaign(
        frequency=2.4 * units.GHz,
        position=[[0, 0, 30], [5, 0, 30]] * units.cm,
        polarization=[0, 2, 0],
        magnitude=[1, 4] * units.mW,
        phase=[0, np.pi / 2] * units.rad,
    )
    campaign = read_campaign(ds)
    np.testing.assert_allclose(campaign.samples, np.sqrt(1e-3) * np.array([[1, 2j]]))
    np.testing.assert_allclose(campaign.sampling.positions[1], [0.05, 0, 0.3])
    assert campaign.frequencies == [2.4e9]


@pytest.fixture(scope="module")
def campaign():
    ds = sphere_campaign(ANTENNA, "channel", count=90, frequency=[FREQUENCY, 1.6 * FREQUENCY])
    return ds.assign(temperature=("position", np.arange(90.0), {"units": "K"})).assign_attrs(operator="lab 2")


@pytest.fixture(scope="module")
def solution(campaign):
    return campaign.nfft.retrieve()


def test_the_input_is_unchanged_and_the_call_repeats(campaign, solution):
    before = copy.deepcopy(campaign)
    xr.testing.assert_identical(campaign.nfft.retrieve(), solution)
    xr.testing.assert_identical(campaign, before)


def test_it_records_the_call_and_keeps_the_users_own(campaign, solution):
    assert (solution.method, solution.seed, solution.xnfft_version) == ("auto", 0, xnfft.__version__)
    assert solution.attrs["operator"] == "lab 2"
    np.testing.assert_array_equal(solution.temperature, campaign.temperature)
    assert solution.signal.dims == campaign.magnitude.dims


def test_a_frequency_alone_gives_what_the_batch_gives(campaign, solution):
    alone = campaign.isel(frequency=1).nfft.retrieve().nfft.far_field([20, 100], [0, 40])
    batch = solution.sel(frequency=1.6 * FREQUENCY).nfft.far_field([20, 100], [0, 40])
    xr.testing.assert_allclose(alone, batch)


def test_solutions_concatenate_along_frequency(campaign, solution):
    singles = [campaign.isel(frequency=[index]).nfft.retrieve() for index in range(2)]
    joined = xr.concat(singles, "frequency", join="outer", data_vars="minimal")
    xr.testing.assert_allclose(joined.nfft.far_field(30, 40).e_phi, solution.nfft.far_field(30, 40).e_phi)


def test_every_variable_can_be_quantified(solution):
    for ds in (solution, solution.nfft.far_field(0, 0)):
        assert all("units" in ds[name].attrs for name in ds.data_vars)
    assert solution.pint.quantify().nfft.far_field(0, 0).e_theta.pint.units == "volt"


def test_quantified_input_gives_quantified_data(campaign):
    solution = campaign.isel(frequency=[0]).pint.quantify().nfft.retrieve()
    assert solution.signal.pint.units == "volt / meter"
    assert solution.frequency.units == "Hz"


def test_a_cut_solution_is_refused(solution):
    for dim in ("unknown", "element"):
        with pytest.raises(xnfft.InputError, match="do not match"):
            solution.isel({dim: slice(100)}).nfft.far_field(0, 0)
