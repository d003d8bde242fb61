"""Near fields, deviations and diagnostics."""

import numpy as np
import pint_xarray  # noqa: F401
import pytest
from patterns import K, exact_solution, half_wave, pattern_from
from physics import ETA, FREQUENCY, Antenna, hertzian, sphere_campaign
from pytest import approx

import xnfft
from xnfft._forward.geometry.coverage import BlindCones

ANTENNA = Antenna()
EXACT = exact_solution(ANTENNA.positions, ANTENNA.moments, (FREQUENCY, 1.2 * FREQUENCY))
ARRAY = np.array([(x, y, 0) for x in np.arange(4) - 1.5 for y in np.arange(4) - 1.5]) * 0.7
FEEDS = np.ones(16)
FEEDS[[5, 11]] = 0.5, -1


@pytest.fixture(scope="module")
def campaign():
    return sphere_campaign(ANTENNA, count=80, channels=2, snr=80)


@pytest.fixture(scope="module")
def solution(campaign):
    return campaign.nfft.retrieve()


def test_near_field_at_points_and_on_a_plane():
    points = np.random.default_rng(0).normal(size=(4, 5, 3)) + 3
    near = EXACT.nfft.near_field(points)
    for index, frequency in enumerate(near.frequency.values):
        assert np.array([near.e[index], near.h[index]]) == approx(ANTENNA.near(points, frequency), rel=1e-6)
    plane = EXACT.nfft.near_field(x=["-50 cm", 1], y="2 m", z=[0, 1, 2])
    assert plane.e.dims == ("frequency", "x", "z", "axis") and plane.h.units == "A/m"
    assert plane.e.values[0, 0, 2] == approx(ANTENNA.near([-0.5, 2, 2])[0], rel=1e-6)
    assert EXACT.pint.quantify().nfft.near_field([0, 0, 3]).e.data.m_as("V/m").shape == (2, 3)


def test_near_field_at_a_campaign_is_a_campaign(campaign, solution):
    own = solution.nfft.near_field()
    assert own.signal.values == approx(solution.signal.values, abs=1e-5 * abs(solution.signal).max().item())
    other = sphere_campaign(ANTENNA, count=20, radii=(5.0,), snr=200).isel(polarization=1).transpose("channel", ...)
    predicted = solution.nfft.near_field(other)
    predicted.pint.quantify().nfft.validate()
    assert predicted.nfft.deviation(other, fit_scale=False).complex_deviation < -65
    magnetic = solution.nfft.near_field(other.assign(magnitude=other.magnitude.assign_attrs(units="mA/m")))
    along = sum(magnetic.h.sel(axis=axis, drop=True) * magnetic[f"p{axis}"] for axis in "xyz")
    assert magnetic.signal.units == "A/m" and abs(magnetic.signal - along).max() < 1e-6 * abs(along).max()
    probed = solution.nfft.near_field(other, probe=xnfft.IdealProbe("magnetic"))
    assert abs(probed.signal - ETA * along).max() < 1e-6 * abs(probed.signal).max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": [ANTENNA.center, (0, 0, 5)]}, "1 of 2 points lie inside"),
        ({"x": [0, 1], "z": 3}, "all three"),
        ({"at": [[1, 2]]}, "last axis"),
        ({"at": [0, 0, 5], "probe": "any"}, "pass a campaign"),
        ({"at": [0, 0, 5], "field": "obstacle"}, "no obstacle"),
    ],
)
def test_near_field_refuses(solution, arguments, message):
    with pytest.raises(xnfft.InputError, match=message):
        solution.nfft.near_field(**arguments)


def test_far_field_metrics_by_hand():
    reference = pattern_from(half_wave, [60, 90], [0, 90]).assign(e_theta=lambda ds: ds.e_theta * 0 + [[1, 1], [2, 2]])
    reference.e_theta.attrs["units"] = "V"
    ours = reference.copy(deep=True)
    ours.e_theta[0, 0, 0], ours.e_phi[0, 0, 0] = 1.4, 0.3
    metrics = ours.nfft.deviation(reference, fit_scale=False).isel(frequency=0)
    assert 10 ** (metrics.max_deviation / 20) == approx(0.2)
    assert 10 ** (metrics.mean_deviation / 20) == approx(0.05)
    assert 10 ** (metrics.enl / 20) == approx(0.0625)
    assert metrics.cosine_similarity == approx(10.4 / np.sqrt(10 * 11.05))
    assert 10 ** (ours.nfft.deviation(reference, component="theta").max_magnitude_error / 20) == approx(0.2)
    scaled = reference.assign(e_theta=(reference.e_theta * 2000j).assign_attrs(units="mV"))
    metrics = scaled.nfft.deviation(reference)
    assert metrics.scale.item() == approx(-0.5j) and metrics.max_deviation < -250


def test_deviation_matches_directions_and_never_drops_any():
    whole = EXACT.nfft.far_field(range(0, 181, 10), range(0, 360, 10))
    assert EXACT.nfft.far_field(range(-170, 171, 10), [-90, 360]).nfft.deviation(whole).max_deviation.max() < -200
    assert whole.nfft.deviation(EXACT, fit_scale=False).max_deviation.max() < -200
    assert EXACT.nfft.deviation(whole.isel(frequency=[1, 0], theta=slice(None, None, -1))).enl.max() < -200
    with pytest.raises(xnfft.InputError, match="lacks 2 of the pattern's 4 directions, first θ = 15°"):
        EXACT.nfft.far_field([10, 15], [0, 90]).nfft.deviation(whole)
    with pytest.raises(xnfft.InputError, match="has no frequency 359"):
        whole.nfft.deviation(whole.isel(frequency=0))
    with pytest.raises(xnfft.InputError, match="open_dataset"):
        whole.nfft.deviation("reference.cut")


def test_a_direction_that_was_measured_twice_is_compared_twice():
    reference = pattern_from(half_wave, range(-90, 91, 10), [0, 180])
    for row, column in ((0, 1), (18, 0)):
        measured = reference.copy(deep=True)
        measured.e_theta[0, row, column] *= 1.1
        deviation = measured.nfft.deviation(reference, fit_scale=False)
        assert deviation.max_deviation == approx(-20) and (deviation.deviation > -100).sum() == 1


def test_deviation_keeps_to_the_valid_region():
    cones = BlindCones(np.array([[0, 0, -1.0]]), np.radians([85.0]))
    pattern = exact_solution(ANTENNA.positions, ANTENNA.moments, cones=cones).nfft.far_field(range(0, 181, 10), [0, 90])
    reference = pattern.drop_vars("valid").copy(deep=True)
    reference.e_theta[:, 12] = 0
    for metrics in (pattern.nfft.deviation(reference), reference.nfft.deviation(pattern)):
        assert metrics.max_deviation < -200 and np.array_equal(metrics.compared, pattern.valid)
        assert np.array_equal(np.isfinite(metrics.deviation), pattern.valid)
    assert pattern.nfft.deviation(reference, valid_only=False).max_deviation > -20


def test_near_field_metrics_claim_only_the_phases_that_were_measured(campaign, solution):
    metrics = solution.nfft.deviation(campaign, fit_scale=False)
    assert metrics.complex_deviation.item() == approx(solution.residual.item(), abs=0.1)
    partial = sphere_campaign(ANTENNA, "channel", count=80, channels=2, snr=80)
    metrics = solution.nfft.deviation(partial)
    assert np.isnan(metrics.complex_deviation) and metrics.group_deviation < -65
    partial.phase[..., 1] += 20
    metrics = campaign.nfft.deviation(partial)
    assert metrics.group_deviation > -20 and metrics.magnitude_deviation < -200
    metrics = solution.nfft.deviation(EXACT)
    assert metrics.max_deviation < -60 and metrics.complex_deviation < -65
    with pytest.raises(xnfft.InputError, match="same positions"):
        campaign.nfft.deviation(campaign.roll(position=1, roll_coords=True))


def test_deviation_remembers_the_gains(campaign):
    unequal = campaign.assign(magnitude=(campaign.magnitude * [1, 2]).assign_attrs(units="V/m"))
    solution = unequal.nfft.retrieve(gains=[1, 2])
    assert solution.nfft.deviation(unequal).complex_deviation < -65
    with pytest.raises(xnfft.InputError, match="not its own"):
        solution.nfft.deviation(unequal.isel(position=slice(9)))


@pytest.mark.parametrize("turn", range(3))
def test_aperture_field_is_that_of_a_current_sheet(turn):
    # A smooth sheet J radiates E = −ηJ/2 to both sides.
    line = np.arange(-12, 13) * 0.4
    u, v = (values.reshape(-1) for values in np.meshgrid(line, line))
    sheet = 1j * np.exp(-((u - 0.4) ** 2 + v**2) / 4)
    places = np.roll(np.column_stack([u, v, 0.3 + 0 * u]), turn, axis=1)
    solution = exact_solution(places, np.outer(0.16 * sheet, np.roll([1, 0, 0], turn)))
    first, second, normal = np.roll(list("xyz"), -turn)
    found = solution.nfft.aperture_field(**{first: [0.4, 1.4], second: [0.0], normal: 0.3}).squeeze()
    expected = 1j * np.exp([0, -0.25])
    assert found.normal == f"+{normal}"
    assert found.electric_current.sel(axis=first).values == approx(expected / 2, rel=2e-3)
    assert found.e.sel(axis=first).values == approx(-ETA * expected / 2, rel=5e-3)
    assert found.magnetic_current.sel(axis=second).values == approx(ETA * expected / 2, rel=5e-3)


def test_aperture_field_from_the_valid_region_alone():
    # On the axis of a short dipole's image, a cone of half-angle θ gives Ex = −ηk²Il/(8π)·(4/3 − cos θ − cos³θ/3).
    solution = exact_solution([(0, 0, 0)], [(1, 0, 0)], cones=BlindCones(np.array([[0, 0, -1.0]]), np.radians([120.0])))
    for valid_only, cosine in ((True, 0.5), (False, 0)):
        found = solution.nfft.aperture_field(x=0, y=0, z=0, normal="z", valid_only=valid_only).e.sel(axis="x").item()
        assert found == approx(-ETA * K**2 / (8 * np.pi) * (4 / 3 - cosine - cosine**3 / 3), rel=0.02)


def test_currents_radiate_the_antennas_field(solution):
    currents, point, total = solution.nfft.currents().isel(frequency=0), np.array([1.0, 2, -2]), 0
    for one in (currents.isel(point=index) for index in range(currents.sizes["point"])):
        place, area = np.array([one.x, one.y, one.z]), one.area.item()
        total += hertzian(point, place, area * one.electric_current.values, K)[0]
        total -= hertzian(point, place, area * one.magnetic_current.values, K)[1]
    assert total == approx(ANTENNA.near(point)[0], rel=2e-3)


def array_elements(places, feeds):
    """Each element is a small patch of x-directed currents over a reflector, which no single dipole matches."""
    offsets = np.array([(0, y, z) for y in (-0.17, 0.17) for z in (0, -0.25)])
    moments = np.outer(np.outer(feeds, [1, 1j, 1, 1j]), [1e-3, 0, 0])
    return (places[:, None] + offsets).reshape(-1, 3), moments


@pytest.fixture(scope="module")
def array_solution():
    """After Paulus 2022, Figs. 5.16 and 6.3: two planes, an L of three channels, and 50 dB SNR."""
    antenna, rng = Antenna(size=(2.8, 2.8, 0.4), center=(0, 0, -0.12)), np.random.default_rng(1)
    antenna.positions, antenna.moments = array_elements(ARRAY, FEEDS)
    line = np.linspace(-5.6, 5.6, 15)
    centers = np.array([(x, y, z) for z in (2.9, 4.9) for x in line for y in line])
    position = (centers[:, None] + [(0, 0, 0), (1.2, 0, 0), (0, 1.2, 0)])[:, None]
    signal = np.sum(antenna.near(position)[0] * np.eye(3)[:2, None], axis=-1)
    signal += rng.normal(size=(*signal.shape, 2)).view(complex)[..., 0] * abs(signal).max() * 10**-2.5 / np.sqrt(2)
    campaign = xnfft.campaign(
        frequency=FREQUENCY,
        position=position,
        polarization=np.eye(3)[None, :2],
        signal=signal * np.exp(2j * np.pi * rng.random((*signal.shape[:2], 1))),
        coherent_dims="channel",
        aut_size=antenna.size,
        aut_center=antenna.center,
    )
    return campaign.nfft.retrieve()


@pytest.mark.filterwarnings("ignore:The result at")
@pytest.mark.parametrize("known", [False, True])
def test_a_weak_and_a_reversed_element_are_found(array_solution, known):
    element = exact_solution(*array_elements(np.zeros((1, 3)), [1])) if known else None
    found = array_solution.nfft.excitations(ARRAY, element=element).isel(frequency=0)
    error = found.excitation.values / FEEDS
    assert abs(20 * np.log10(abs(error))).max() < 0.5
    assert abs(np.angle(error, deg=True)).max() < 5


def test_excitations_of_a_tapered_and_steered_array():
    feeds = np.exp(-np.sum(ARRAY**2, axis=1) / 2 - 2j * ARRAY[:, 0])
    feeds[3] = 0
    found = exact_solution(*array_elements(ARRAY, feeds)).nfft.excitations(ARRAY, reference=5)
    assert found.excitation.values[0] == approx(feeds / feeds[5], abs=3e-3)


def test_excitations_at_the_wrong_places_are_flagged():
    solution = exact_solution(*array_elements(ARRAY, FEEDS))
    with pytest.warns(xnfft.UnreliableWarning, match="Check the positions"):
        solution.nfft.excitations(ARRAY[:8])
    with pytest.raises(xnfft.InputError, match="Check their units"):
        solution.nfft.excitations(1000 * ARRAY)
