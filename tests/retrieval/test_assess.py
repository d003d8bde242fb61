import numpy as np
import pint_xarray  # noqa: F401
import pytest
from physics import Antenna, C, sphere_campaign

import xnfft
from xnfft import InputError, simulate
from xnfft._api.cli.main import main

BOX = {"frequency": C, "aut_size": (0.8, 0.6, 0.4)}


def assessed(scan, **options):
    return scan.nfft.assess(**options).isel(frequency=0)


def test_a_plane_has_the_classical_valid_angle_and_step():
    found = assessed(simulate.plane(frequency=C, size=8, distance=2, step=(0.4, 0.5), aut_size=(2, 2, 0)))
    assert found.determined
    assert found.valid_angle == pytest.approx(np.degrees(np.arctan((8 - 2) / (2 * 2))), abs=2)
    assert found.sampling_step == pytest.approx(0.5)
    assert found.frequency_step == pytest.approx(C / np.hypot(2, 2), rel=0.15)
    assert np.isnan(found.edge_level)


def test_edge_level_is_the_largest_sample_on_the_rim():
    scan = simulate.plane(frequency=C, size=5, distance=3)
    ds = simulate.measure(simulate.horn(frequency=C, size=1.2, length=3), scan)
    rim = abs(ds.signal).where((abs(ds.x) > 2.49) | (abs(ds.y) > 2.49)).max() / abs(ds.signal).max()
    found = assessed(ds)
    assert found.edge_level == pytest.approx(20 * np.log10(float(rim)), abs=0.01)
    assert "edge" in found.advice.item()


def test_counts_follow_their_definitions():
    scan = simulate.probe_array(simulate.fibonacci_sphere(radius=3, count=150, **BOX), "pair")
    scan, sources = scan.nfft.reduce_coherence("channel"), xnfft.SphericalWaves(radius=0.05)
    found = assessed(scan, trial=False)
    matrix = scan.nfft.operator() @ np.eye(scan.nfft.operator().shape[1])
    singular = np.linalg.svd(abs(matrix @ matrix.conj().T) ** 2, compute_uv=False)
    assert found.independent_magnitudes == pytest.approx(np.sum(singular > 1e-5 * singular[0]), rel=0.03)
    assert (found.samples, found.groups, found.valid_angle) == (600, 300, 180)
    assert found.spare_samples == found.joint_spare_samples == 600 - found["rank"] - 299
    assert assessed(scan, sources=sources, trial=False)["rank"] < found["rank"]


@pytest.mark.parametrize("dims", [None, "channel"])
def test_the_expected_error_is_what_a_retrieval_gives(dims):
    antenna = Antenna()
    ds = sphere_campaign(antenna, dims, snr=60)
    found = assessed(ds, snr=60)
    assert found.determined
    assert found.expected_error == pytest.approx(antenna.deviation(ds.nfft.retrieve()), abs=6)
    assert assessed(ds, snr=80).expected_error < found.expected_error - 10


def test_good_probes_are_told_from_the_bad_one():
    """Paulus, Figs. 6.8 and 6.9: four elements a wavelength apart on a part of a cylinder."""
    scan = simulate.cylinder(radius=8, height=16, phi=(90, 270), step=1.5, **BOX)
    found = {
        layout: assessed(simulate.probe_array(scan, layout).nfft.reduce_coherence("channel"), trial=False)
        for layout in ("four-mixed", "four-diagonals", "four-columns")
    }
    bad = found.pop("four-columns")
    assert not bad.determined
    assert "one direction only" in bad.advice.item()
    for good in found.values():
        assert good.determined
        assert good.expected_error < bad.expected_error - 10


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda scan: scan.isel(position=slice(None, None, 11)), "too coarse"),
        (lambda scan: scan.isel(polarization=[0]), "Only one polarization"),
        (lambda scan: scan.nfft.reduce_coherence("none"), "conjugate twin"),
        (lambda scan: scan.isel(position=[0, 1]), "no direction is valid"),
        (
            lambda scan: simulate.probe_array(scan.isel(position=slice(None, None, 7)), "pair").nfft.reduce_coherence(
                "channel"
            ),
            "(6.32) is short",
        ),
    ],
)
def test_faulty_scans_are_not_determined(make, words):
    found = assessed(make(simulate.fibonacci_sphere(radius=30, count=200, **BOX)), trial=False)
    assert not found.determined
    assert words in found.advice.item()


def test_magnitudes_are_never_passed_without_a_trial():
    scan = simulate.fibonacci_sphere(frequency=C, radius=[0.5, 2], count=120, aut_size=(0.3, 0.3, 0.2))
    scan = scan.nfft.reduce_coherence("none")
    assert "trial=True" in assessed(scan, snr=80, trial=False).advice.item()
    tried = assessed(scan, snr=80)
    assert np.isfinite(tried.trial_error)
    assert tried.expected_error >= tried.trial_error


def test_tones_share_their_spare_samples():
    scan = simulate.fibonacci_sphere(radius=[1.5, 3], count=100, **BOX | {"frequency": [0.6 * C, 0.8 * C, C]})
    found = scan.nfft.reduce_coherence("frequency").nfft.assess(snr=70, trial=False)
    assert (found.spare_samples < 0).all()
    assert (found.joint_spare_samples == 1200 - found["rank"].sum() - 399).all()
    assert found.determined.all()


def test_a_large_scan_gets_what_is_cheap():
    scan = simulate.plane(frequency=C, size=60, distance=5, aut_size=(20, 20, 0))
    found = assessed(scan)
    assert found.determined
    assert np.isnan(found.expected_error)
    assert "too large" in found.advice.item()
    assert not assessed(scan.nfft.reduce_coherence("none")).determined


def test_units_and_bad_arguments():
    scan = simulate.fibonacci_sphere(radius=3, count=60, **BOX)
    found = scan.pint.quantify().nfft.assess(snr="50 dB")
    assert found.sampling_step.data.m_as("m") == scan.nfft.assess().pint.quantify().sampling_step.data.m_as("m")
    with pytest.raises(InputError, match="snr"):
        scan.nfft.assess(snr=-60)
    with pytest.raises(InputError, match="aut_size"):
        scan.drop_vars(["aut_size", "aut_center"]).nfft.assess()


def test_command_line(tmp_path, capsys):
    sphere_campaign(Antenna(), channels=1).nfft.to_netcdf(tmp_path / "scan.nc")
    assert main(["assess", str(tmp_path / "scan.nc"), "--snr", "50"]) == 0
    assert "Determined: expect" in capsys.readouterr().out


def test_the_distant_sphere_is_not_determined(shared):
    assert not assessed(xnfft.open_dataset(shared / "cases" / "array_far_sphere.nc"), snr=50).determined


def test_the_allowed_errors_cost_what_they_are_said_to():
    box = [0.6, 0.6, 0.3]
    scan = simulate.probe_array(simulate.fibonacci_sphere(frequency=C, radius=3, count=90, aut_size=box), "L")
    scan = scan.nfft.reduce_coherence("polarization channel")
    antenna = simulate.random_antenna(frequency=C, size=box, seed=1)
    found = scan.nfft.assess(snr=80, antenna=antenna, trial=False)
    assert "can find" in found.advice.item() and "channels' phases" in found.advice.item()
    assert np.isnan(found.allowed_surface_shift.item())
    truth = antenna.nfft.far_field(range(0, 181, 10), range(0, 360, 15))
    for faults in ({"positions": found.allowed_position_error.item()}, {"flicker": found.allowed_flicker_level.item()}):
        faulty = [simulate.measure(antenna, scan, snr=80, faults=faults, seed=seed) for seed in range(3)]
        solutions = [ds.nfft.retrieve(calibrate=False, prior="white", tolerance=0) for ds in faulty]
        # Each error is allowed half the tolerance of −25 dB.
        assert -37 < np.median([own.nfft.deviation(truth).max_deviation.item() for own in solutions]) < -27


def test_a_port_gain_that_a_plane_cannot_show_must_be_calibrated():
    scan = simulate.plane(frequency=C, size=7, distance=3, step=0.5, aut_size=[1, 1, 0])
    beforehand = scan.nfft.assess().advice.item().partition("Calibrate beforehand")[2].partition(". ")[0]
    assert "polarization ports' levels" in beforehand
