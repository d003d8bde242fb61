"""Misaligned ranges. The true positions come from ``ranges`` or are worked out here, and not by the product."""

import re

import numpy as np
import pytest
import ranges
import xarray as xr
from physics import codes

import xnfft
from xnfft import simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::xnfft.UnreliableWarning")
LAMBDA = ranges.WAVELENGTH


@pytest.mark.parametrize(
    ("kind", "errors", "truth"),
    [
        ("sphere", {"theta_zero": -2, "axes_miss": 0.1}, {"theta_zero": -2, "axis_offset": 0.1 * LAMBDA}),
        ("sphere", {"probe_height": 0.3, "compression": 1}, {"probe_misalignment": 0.3 * LAMBDA, "compression": 1}),
        ("sphere", {"lag": 0.1}, {"lag": 8 * LAMBDA * np.radians(0.9)}),
        ("planes", {"tilt": 0.5, "sideways": 0.2}, {"surface_tilt": 0.5, "surface_offset": 0.2 * LAMBDA}),
        ("planes", {"lag": 0.2, "floor": -35}, {"lag": 0.1 * LAMBDA, "floor_level": -35}),
    ],
)
def test_each_error_is_found_with_its_sign_and_size(kind, errors, truth):
    ds, pattern = ranges.measure(kind, 201, chamber=False, **errors)
    solution = ds.nfft.retrieve()
    assert set(truth) <= codes(solution, "corrected")
    assert {name: solution[name].values.ravel()[-1] for name in truth} == pytest.approx(truth, rel=0.03)
    assert pattern.deviation(solution) < min(-45, solution.error_estimate.item() + 6)


def test_the_finding_speaks_to_whoever_adjusts_the_range():
    reason = ranges.measure("sphere", 201, chamber=False, theta_zero=-0.4)[0].nfft.retrieve().reason.item()
    assert reason.startswith("Reliable: ") and re.search(r"The θ axis reads 0\.(39|40)\d ± 0\.00\d° too high", reason)


@pytest.mark.parametrize("errors", [{"lag": 0.3}, {"floor": -28}])
def test_they_are_found_without_phase(errors):
    ds, truth = ranges.measure("planes", 201, phase=False, chamber=False, **errors)
    solution = ds.nfft.retrieve(prior="white")
    assert solution.calibrated.item().split()[0] == next(iter(errors))
    assert truth.deviation(solution) < -35


def campaign(true, recorded, ports, true_ports=None, **coords):
    antenna = ranges.horn(np.random.default_rng(7))
    samples = ranges.received(antenna, ranges.Scan(true, ports if true_ports is None else true_ports, None))
    samples += 3e-4 * abs(samples).max() * ranges.gaussian(np.random.default_rng(0), *samples.shape)
    geometry = {"position": recorded[:, None, None] * LAMBDA, "polarization": ports[:, :, None]}
    box = {"aut_size": ranges.BOX * LAMBDA, "aut_center": [0, 0, 0]}
    return xnfft.campaign(frequency=10e9, signal=samples[None, ..., None], **geometry, **box).assign_coords(coords)


def test_a_sphere_that_is_covered_by_whole_cuts():
    phi, theta = (own.ravel() for own in np.meshgrid(np.arange(0, 180, 9.0), np.arange(-171, 181, 9.0), indexing="ij"))
    (n, *ports), (true, *true_ports) = ranges.frame(theta, phi), ranges.frame(theta + 1, phi)
    true = 8 * true + 0.2 * ports[1]
    solution = campaign(true, 8 * n, np.stack(ports, 1), np.stack(true_ports, 1)).nfft.retrieve()
    assert solution.theta_zero.item() == pytest.approx(1, abs=0.03)
    assert solution.probe_misalignment.item() == pytest.approx(0.2 * LAMBDA, rel=0.03)


def test_a_rail_that_leans_on_a_cylinder():
    phi, z = (own.ravel() for own in np.meshgrid(np.arange(0, 360, 9.0), np.arange(-7, 7.1, 0.5), indexing="ij"))
    (outward, down, around), up = ranges.frame(90 + 0 * phi, phi), np.outer(z, [0, 0, 1])
    true = (4 + z * np.radians(3))[:, None] * outward + up
    ports = np.stack([down, around], 1)
    leaning = np.stack([down - np.radians(3) * outward, around], 1)
    solution = campaign(true, 4 * outward + up, ports, leaning).nfft.retrieve()
    assert solution.theta_zero.item() == pytest.approx(3, abs=0.5)


def test_the_clock_of_a_drone():
    def path(t):
        theta, phi = 5 + 80 * (t / 600) + 6 * np.sin(t / 3), 14 * t + 40 * np.sin(t / 4)
        return (8 + np.sin(t / 5))[:, None] * ranges.frame(theta, phi)[0]

    times = np.arange(0, 600, 0.4)
    ports = np.tile(np.eye(3)[:2], (times.size, 1, 1))
    ds = campaign(path(times + 0.05), path(times), ports, time=("position", times, {"units": "s"}))
    assert ds.nfft.retrieve().lag_time.item() == pytest.approx(0.05, rel=0.1)


def test_a_stated_size_of_what_cannot_be_seen_enters_the_estimate():
    ds = ranges.measure("planes", 201, chamber=False)[0].isel(position=slice(625))
    plain, stated = ds.nfft.retrieve(), ds.nfft.retrieve(calibrate={"surfaces": (0, 0, "0.5 deg", 0)})
    assert "surface_tilt" in plain.assumed.item().split() and "surface_tilt" not in stated.assumed.item().split()
    assert stated.error_estimate.item() > plain.error_estimate.item() + 10


@pytest.mark.parametrize(
    ("kind", "faults", "errors"),
    [
        ("sphere", {"alignment": ("2 deg", 0.1 * LAMBDA, 0.3 * LAMBDA)}, (2, 0.1, 0.3)),
        ("sphere", {"lag": 8 * LAMBDA * np.radians(0.9)}, (0, 0, 0, 0.1)),
        ("planes", {"lag": 0.1 * LAMBDA}, (0, 0, 0.2)),
    ],
)
def test_simulated_faults_move_the_probe_as_a_positioner_does(kind, faults, errors):
    scan, layout = ranges.measure(kind, 0, chamber=False)[0], getattr(ranges, kind)
    ds = simulate.measure(simulate.horn(frequency=10e9, size=[0.06, 0.05], length=0.1), scan, faults=faults)
    shifts = np.stack([ds[f"true_shift_{axis}"] for axis in "xyz"], -1) / LAMBDA
    np.testing.assert_allclose(shifts, layout(*errors).r - layout().r, atol=0.01)


@pytest.mark.parametrize(
    ("kind", "errors", "sizes", "allowed"),
    [
        ("sphere", {"theta_zero": 0.5}, {"alignment": ("0.5 deg", 0, 0, 0)}, "theta_zero"),
        ("planes", {"lag": 0.1}, {"lag": 0.05 * LAMBDA}, "lag"),
        ("sphere", {"compression": 0.5}, {"compression": "0.5 dB"}, "compression"),
    ],
)
def test_the_budget_and_the_assessment_foretell_what_an_error_costs(kind, errors, sizes, allowed):
    ds, (name,) = ranges.measure(kind, 4, chamber=False)[0], sizes
    # The budget is for the fit as it stands, so the faulty scan gets the same regularization.
    solution, faulty = ds.nfft.retrieve(calibrate=False), ranges.measure(kind, 4, chamber=False, **errors)[0]
    wrong = faulty.nfft.retrieve(calibrate=False, regularization=solution.regularization.item())
    cost = wrong.nfft.deviation(solution).max_deviation.item()
    assert solution.nfft.budget(**sizes).error_by_cause.sel(cause=name).item() == pytest.approx(cost, abs=4)
    assert name not in solution.nfft.budget().cause
    size = {"theta_zero": 0.5, "lag": 0.05 * LAMBDA, "compression": 0.5}[allowed]
    limit = ds.nfft.assess(snr=65, antenna=solution)[f"allowed_{allowed}"].item()
    assert -31 + 20 * np.log10(size / limit) == pytest.approx(cost, abs=6)


def test_a_roll_of_the_probe_turns_the_polarization():
    ds = ranges.measure("planes", 201, chamber=False)[0]
    assert "probe_roll" in ds.nfft.retrieve().assumed.item().split()
    assert ds.nfft.assess(snr=65).allowed_probe_roll.item() == pytest.approx(np.degrees(10 ** (-31 / 20)), rel=0.4)
    stated = ds.nfft.retrieve(calibrate={"alignment": (0, 0, 0, "2 deg")})
    assert stated.error_estimate.item() == pytest.approx(20 * np.log10(np.radians(2)), abs=4)


def test_a_calibration_is_kept_for_the_next_antenna(tmp_path):
    errors = {"chamber": False, "theta_zero": 1.0, "ports": (0.5, 5)}
    first, (second, truth) = ranges.measure("sphere", 1, **errors)[0], ranges.measure("sphere", 2, **errors)
    first.nfft.retrieve().nfft.calibration().to_netcdf(tmp_path / "range.nc")
    kept = xr.load_dataset(tmp_path / "range.nc")
    solution = second.nfft.retrieve(calibrate=kept)
    assert solution.theta_zero.item() == pytest.approx(kept.theta_zero.item(), rel=1e-5)
    np.testing.assert_allclose(solution.polarization_phase, kept.polarization_phase, rtol=1e-4)
    assert truth.deviation(solution) < -50
    # The range has been adjusted since, which the samples must be free to say.
    adjusted = ranges.measure("sphere", 2, chamber=False)[0].nfft.retrieve(calibrate=kept)
    assert adjusted.theta_zero.item() == pytest.approx(0, abs=0.03)
    with pytest.raises(xnfft.InputError, match="no polarization_level at 11 GHz"):
        second.assign_coords(frequency=((), 11e9, {"units": "Hz"})).nfft.retrieve(calibrate=kept)
    with pytest.raises(xnfft.InputError, match="holds no calibration"):
        second.nfft.retrieve(calibrate=first)
