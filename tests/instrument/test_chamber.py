"""Echoes, standing waves and a cable are no faults of the instrument. The fields come from ``ranges``."""

import numpy as np
import pytest
import ranges
import xarray as xr
from physics import codes

import xnfft
from xnfft import simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::xnfft.UnreliableWarning")


@pytest.mark.parametrize(("kind", "phase"), [("sphere", True), ("planes", True), ("planes", False)])
def test_a_chamber_is_allowed_for_and_the_calibration_does_no_harm(kind, phase):
    ds, truth = ranges.measure(kind, 101, phase)
    solution = ds.nfft.retrieve()
    # On a sphere, what a cable does is a drift, and standing waves can pass for an offset between the axes.
    assert codes(solution, "corrected", "left out", "not mended") <= (
        {"drift_phase", "axis_offset"} if kind == "sphere" else set()
    )
    assert truth.deviation(solution) < truth.deviation(ds.nfft.retrieve(calibrate=False)) + 1
    assert "discrepancy" in codes(solution, "allowed for")
    assert -10 < truth.deviation(solution) - solution.error_estimate.item() < 6


def test_white_noise_is_no_discrepancy():
    ds, truth = ranges.measure("planes", 101, chamber=False)
    solution = ds.nfft.retrieve()
    assert not codes(solution)
    assert truth.deviation(solution) < solution.error_estimate.item() + 6 < -50


def test_the_estimate_allows_for_a_chamber_without_calibration_too():
    ds, truth = ranges.measure("sphere", 102)
    solution = ds.nfft.retrieve(calibrate=False)
    assert truth.deviation(solution) < solution.error_estimate.item() + 6


def test_a_drift_that_is_corrected_in_part_stays_among_the_assumptions():
    ds = ranges.measure("planes", 101, chamber=False)[0].isel(position=slice(625))
    step = 1 + 0.1 * (np.arange(625) > 310)[:, None]
    solution = ds.assign(signal=ds.signal.copy(data=ds.signal.values * step)).nfft.retrieve()
    assert "drift" in solution.calibrated.item().split() and "drift" in solution.assumed.item().split()


def test_standing_waves_are_named_and_a_plane_a_quarter_wave_further_cancels_them():
    antenna, errors = ranges.horn(np.random.default_rng(3)), []
    ds, truth = ranges.measure("planes", 3, chamber=False)
    for gap in (0.5, 0.25):
        scan = ranges.planes()
        scan.r[625:, 2] = 3 + gap
        paths = np.linalg.norm(scan.r[:, None] - antenna.places, axis=-1)
        bounce = (np.exp(-2j * ranges.K * paths) / paths**2) @ np.linalg.norm(antenna.electric, axis=1)
        samples = ranges.received(antenna, scan) * (1 + 0.1 * bounce / abs(bounce).max())[:, None]
        samples += 1e-3 * abs(samples).max() * ranges.gaussian(np.random.default_rng(0), *samples.shape)
        pair = ds.assign(signal=ds.signal.copy(data=samples))
        solution = pair.assign_coords(z=ds.z.copy(data=scan.r[:, 2] * ranges.WAVELENGTH)).nfft.retrieve()
        errors.append(truth.deviation(solution))
    assert "standing_waves" in codes(solution) and not codes(solution, "corrected", "not mended")
    assert errors[1] < errors[0] - 8


def test_backlash_and_standing_waves_are_no_slip():
    ds, _ = ranges.measure("planes", 101, lag=0.4)
    assert not any(code.startswith("slip") for code in codes(ds.nfft.retrieve(calibrate=False)))


def test_a_perfect_instrument_gets_no_drift_that_the_antenna_hides():
    antenna = simulate.horn(frequency="10 GHz", size=["15 cm", "12 cm"], length="25 cm")
    solution = simulate.measure(
        antenna, simulate.sphere(frequency="10 GHz", radius=0.5, step=4), snr=60
    ).nfft.retrieve()
    assert not codes(solution) and solution.nfft.deviation(antenna).max_deviation.item() < -58


def test_faults_and_an_echo_are_found_on_the_route_of_a_grid():
    antenna = simulate.random_antenna(frequency="10 GHz", size=["15 cm", "12 cm", "9 cm"], count=40)
    scan = simulate.sphere(frequency="10 GHz", radius=0.5, step=4)
    faults = {"alignment": ("1 deg", None, None), "polarizations": {1: ("0.5 dB", "5 deg")}, "chamber": "-50 dB"}
    solution = simulate.measure(antenna, scan, snr=60, faults=faults).nfft.retrieve()
    assert solution.engine.item() == "grid"
    assert {"theta_zero", "polarization_level", "polarization_phase", "discrepancy"} <= codes(solution)
    assert solution.theta_zero.item() == pytest.approx(1, abs=0.1)
    assert solution.nfft.deviation(antenna).max_deviation.item() < -35


def test_findings_are_stored_and_older_solutions_have_their_terms(tmp_path):
    ds, _ = ranges.measure("planes", 101, chamber=False, lag=0.1)
    solution = xr.concat([ds, ds], "beam").nfft.retrieve()
    solution.nfft.to_netcdf(tmp_path / "solution.nc")
    table = xnfft.open_dataset(tmp_path / "solution.nc").nfft.findings()
    assert table.equals(solution.nfft.findings())
    lags = table[table.code == "lag"].query("action == 'corrected'")
    assert lags.member.tolist() == ["beam=0", "beam=1"] and set(lags.frequencies) == {(10e9,)}
    assert "lag" in codes(solution.isel(beam=0).drop_vars("findings"), "corrected")
    with pytest.raises(xnfft.InputError, match="retrieve"):
        ds.nfft.findings()
