"""Error bars, the budget and masks, against closed forms, brute force and repeated measurements."""

from functools import partial

import numpy as np
import pytest
from patterns import K, aperture, exact_solution, pattern_from
from physics import FREQUENCY
from pytest import approx

import xnfft
from xnfft import simulate
from xnfft._forward.geometry.coverage import BlindCones

pytestmark = pytest.mark.filterwarnings("ignore:.*of the power lies outside")
PLACES = np.array([(x, y, z) for x in (-0.55, 0, 0.55) for y in (-0.3, 0.3) for z in (0, -0.25)])
FEEDS = np.where(PLACES[:, 2], 0.7j, 1) * np.exp(-1j * K * PLACES @ (0.25, 0.2, 0))
# The budget is about a fit that takes a fault for the antenna, and neither mends it nor smooths it away.
HELD = {"regularization": -50}
MOMENTS = FEEDS[:, None] * (1, 0.1 + 0.2j, 0)


def with_draws(solution, size, seed=0, mask=1):
    shape = (1, 16, solution.sizes["unknown"])
    draws = np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]
    draws = size * mask * draws * abs(solution.coefficients.values).max()
    errors = (("frequency", "draw", "unknown"), draws, {"units": "V"})
    return solution.drop_dims("draw").assign(coefficient_errors=errors)


def changed(solution, change):
    return solution.assign(coefficients=solution.coefficients.copy(data=solution.coefficients.values + change))


@pytest.fixture(scope="module")
def antenna():
    return simulate.dipole_array(frequency=FREQUENCY, position=PLACES, direction=(1, 0.2, 0), excitation=FEEDS)


@pytest.fixture(scope="module")
def planar(antenna):
    campaign = simulate.measure(antenna, simulate.plane(frequency=FREQUENCY, size=6, distance=1.2, step=0.5), snr=70)
    return campaign, campaign.nfft.retrieve(**HELD)


def test_the_bars_are_what_a_new_search_of_the_changed_pattern_gives():
    exact = exact_solution(PLACES, MOMENTS)
    doubted = with_draws(exact, 0.015).isel(draw=[0])
    change = doubted.coefficient_errors.values[:, 0]
    for method in ("figures", "cut_figures"):
        found, *moved = (
            getattr(ds.nfft, method)() for ds in (doubted, changed(exact, change), changed(exact, -change))
        )
        for name in (name for name in found if f"{name}_uncertainty" in found and name != "power_outside"):
            expected = np.sqrt(sum((own[name].values - found[name].values) ** 2 for own in moved) / 2)
            # The search for a top ends within some hundredths of a degree.
            slack = 0.03 if found[name].units == "degree" else 2e-3 * (found[name].units == "dB")
            assert found[f"{name}_uncertainty"].values == approx(expected, rel=0.2, abs=slack, nan_ok=True), name
        assert found.beamwidth_uncertainty.max() > 0.03


def test_the_bars_hold_the_scatter_of_repeated_measurements(antenna):
    scan = simulate.fibonacci_sphere(frequency=FREQUENCY, radius=3, count=130)
    campaigns = [simulate.measure(antenna, scan, snr=40, seed=seed) for seed in range(4)]
    plan, truth = xnfft.Plan(campaigns[0]), antenna.nfft.figures(co="x")
    names = ["peak_theta", "peak_phi", "beamwidth", "sidelobe_level", "front_to_back", "phase_center", "directivity"]
    found = [plan.retrieve(campaign).nfft.figures(co="x") for campaign in campaigns]
    scores = [((own[n] - truth[n]) / own[f"{n}_uncertainty"]).values.ravel() for own in found for n in names]
    assert 0.5 < np.sqrt(np.mean(np.concatenate(scores) ** 2)) < 1.5


def test_a_pattern_gives_bars_of_the_right_size_and_none_without_an_uncertainty():
    solution = with_draws(exact_solution(PLACES, MOMENTS), 0.004)
    pattern = solution.nfft.far_field(range(0, 181, 6), range(0, 360, 6))
    ours, theirs = pattern.nfft.figures(), solution.nfft.figures()
    for name in ("directivity", "beamwidth", "peak_theta", "sidelobe_level"):
        ratio = (ours[f"{name}_uncertainty"] / theirs[f"{name}_uncertainty"]).values
        assert (ratio > 0.6).all() and (ratio < 5).all(), name
    assert np.isnan(pattern.drop_vars("uncertainty").nfft.figures().beamwidth_uncertainty).all()


def test_an_unknown_cross_polar_field_is_in_no_copolar_figure_or_band():
    # In the plane φ = 0°, currents along y radiate the cross-polar field alone.
    exact = exact_solution(PLACES, FEEDS[:, None] * (1, 0, 0))
    both = with_draws(exact, 0.3, mask=np.resize([1e-3, 1, 0], 36))
    one = both.assign_coords(px=1.0, py=0.0, pz=0.0)
    assert both.nfft.cut_figures(phi=0).beamwidth_uncertainty > 0.5
    for ds in (one, one.nfft.far_field(range(-90, 91, 2), 0)):
        assert ds.nfft.cut_figures(phi=0).beamwidth_uncertainty < 0.1
        ax = ds.nfft.plot.cut(0)
        band = np.vstack([path.vertices for path in ax.collections[-1].get_paths()])
        assert np.ptp(band[abs(band[:, 0] - 14) < 0.1, 1]) < 0.1 and "cross-polar not measured" in ax.get_title()
    assert "NOT RELIABLE" in one.nfft.plot.cut(0, component="cross").get_title()


def test_power_that_misses_the_scan_is_noticed():
    def within(angle):
        return with_draws(
            exact_solution(PLACES, MOMENTS, cones=BlindCones(-np.eye(3)[2:], np.radians([180 - angle]))), 0.01
        )

    with pytest.warns(xnfft.XnfftWarning, match="of the power lies outside"):
        assert within(40).nfft.figures().power_outside > 0.2
    with pytest.warns(xnfft.UnreliableWarning, match="The strongest lobe, at θ = 1"):
        assert np.isnan(within(4).nfft.figures().directivity)


def test_planes_are_named_after_the_field():
    for polarization, names in (
        ((0, 1, 0), ["H-plane, φ = 0°", "E-plane, φ = 90°"]),
        ((1, 1j, 0), ["φ = 0°", "φ = 90°"]),
    ):
        pattern = pattern_from(
            partial(aperture, size=(2, 2), polarization=polarization), range(0, 181, 5), range(0, 360, 10)
        )
        assert pattern.nfft.figures().plane_name.values.tolist() == [names]


def test_the_budget_adds_up_and_says_what_it_left_out(planar):
    solution = planar[1]
    plain, stated = solution.nfft.budget(), solution.nfft.budget(mismatch="0.2 dB", aut_alignment="0.1 deg")
    assert plain.beamwidth_uncertainty.values == approx(solution.nfft.figures().beamwidth_uncertainty.values)
    assert {int(term) for terms in plain.nist_term.values for term in terms.split(",") if term} == set(range(1, 19))
    left_out = plain.sel(cause="mismatch")
    assert left_out.status == "not evaluated" and np.isnan(left_out.peak_gain_by_cause) and not plain.complete
    assert plain.status.sel(cause="channels") == "does not apply"
    assert stated.peak_gain_uncertainty == approx(np.hypot(0.2, plain.peak_gain_uncertainty), rel=0.01)
    assert stated.directivity_by_cause.sel(cause="mismatch") < 0.005
    assert stated.peak_theta_by_cause.sel(cause="aut_alignment") == approx(0.1, rel=0.03)
    for arguments, message in [
        ({"missmatch": 1}, "Did you mean 'mismatch'"),
        ({"leakage": "50 dB"}, "such as '-50 dB'"),
        ({"drift": "0.1 dB"}, "a level and a phase"),
        ({"probe_distance": "1 deg"}, "has the unit"),
    ]:
        with pytest.raises(xnfft.InputError, match=message):
            solution.nfft.budget(**arguments)


def test_stated_tolerances_do_what_the_fault_itself_does(planar):
    campaign, solution = planar
    signal = campaign.signal
    faults = {
        "nonlinearity": ("0.1 dB", (abs(signal) / abs(signal).max()) ** 0.01, "beamwidth"),
        "polarizations": (("0.3 dB", 0), np.array([1, 10 ** (0.3 / 20)]).reshape(2, 1), "cross_polar_at_peak"),
    }
    budget = solution.nfft.budget(co="x", **{name: fault[0] for name, fault in faults.items()})
    for name, (_, gain, figure) in faults.items():
        faulty = campaign.assign(signal=signal.copy(data=(signal * gain).values)).nfft.retrieve(**HELD)
        moved = abs(faulty.nfft.figures(co="x")[figure] - budget[figure])
        assert budget[f"{figure}_by_cause"].sel(cause=name).values == approx(moved.values, rel=0.25), name


def test_tolerances_on_a_plane_follow_the_plane_wave_spectrum(planar):
    found = planar[1].nfft.budget(probe_pattern="0.5 dB", probe_polarization="-40 dB", probe_position="10 mm", co="x")
    sine = np.sin(np.radians(found.peak_theta.item()))
    along = np.array([np.cos(np.radians(found.peak_phi.item())), np.sin(np.radians(found.peak_phi.item()))]) * sine
    assert found.peak_gain_by_cause.sel(cause="probe_pattern") == approx(0.5 * np.linalg.norm(along**2) / 0.5, rel=0.2)
    assert found.error_by_cause.sel(cause="probe_polarization") == approx(-40, abs=1.5)
    # One of three modes along x is a plain shift, which takes the phase centre along.
    assert found.phase_center_by_cause.sel(cause="probe_position", axis="x") == approx(0.01 / 3**0.5, rel=0.25)


def test_a_mask_passes_fails_or_is_undecided():
    pattern = pattern_from(aperture, np.arange(-90, 90.1, 0.5), [0, 90])

    def check(limit, ds=pattern, end=40):
        return ds.nfft.check_mask([(8, limit), (end, limit)], phi=0).squeeze()

    assert check(-13).passed and (check(-13).margin, abs(check(-13).angle)) == approx((0.33, 10.3), abs=0.03)
    assert check(-14).outcome == "fail"
    doubted = pattern.assign(uncertainty=(pattern.e_theta.dims, np.full(pattern.e_theta.shape, -40.0), {"units": "dB"}))
    assert [check(limit, doubted).outcome.item() for limit in (-12, -13, -14, -15)] == [
        "pass",
        *["undecided"] * 2,
        "fail",
    ]
    assert "outside" in check(-13, end=120).why.item()
    assert "not reliable" in check(-13, pattern.assign(reliable=("frequency", [False]))).why.item()
    lower = pattern.nfft.check_mask([(-1, None, -3), (4, None, -3)], phi=[0, 90])
    assert lower.passed.values.tolist() == [[False, True]] and lower.angle[0, 0] == 4
    for mask in ([(0, 1)], [(5, 1), (0, 1)], [(0, -3, 0), (5, -3, 0)], [(0, None), (5, -3)], "mask.csv"):
        with pytest.raises(xnfft.InputError, match="mask"):
            pattern.nfft.check_mask(mask)
