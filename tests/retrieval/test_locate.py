"""Finding the antenna, and naming a box that is wrong."""

import re

import numpy as np
import physics
import pytest

import xnfft
from xnfft import simulate
from xnfft._retrieval.site import objection
from xnfft._retrieval.site.sight import flat_axis

AT = {"frequency": physics.FREQUENCY}
BOX = ["aut_size", "aut_center"]
ANTENNA = physics.Antenna(size=(0.6, 0.5, 0.4), center=(0.7, -0.4, 0.3))


def boxed(ds, size, center):
    return ds.assign_coords(aut_size=("axis", size, {"units": "m"}), aut_center=("axis", center, {"units": "m"}))


def suggested(text):
    return [np.array(numbers.split(","), float) for numbers in re.findall(r"aut_\w+=\((.*?)\)", text)]


@pytest.fixture(scope="module")
def sphere():
    return physics.sphere_campaign(ANTENNA, count=120, snr=60)


@pytest.fixture(scope="module")
def plane():
    horn = simulate.horn(**AT, size=[2, 1.5], length=4, center=(20.6, 9.5, -1))
    return simulate.measure(horn, simulate.plane(**AT, size=9, distance=3, center=(20, 10, -1)), snr=50)


@pytest.mark.parametrize("coherent", ["position polarization channel", "channel"])
def test_a_bare_scan_is_enough(sphere, coherent):
    solution = sphere.drop_vars(BOX).nfft.reduce_coherence(coherent).nfft.retrieve(prior="white", calibrate=False)
    assert ANTENNA.deviation(solution) < -40 and solution.reliable.item()
    assert (abs(ANTENNA.positions - solution.aut_center.values) < solution.aut_size.values / 2 + 0.1).all()
    assert solution.aut_size.max() < 1.6


def test_a_plane_gives_the_aperture_whatever_box_there_was(plane):
    found = boxed(plane, [1.0, 1, 1], [0.0, 0, 0]).isel(axis=[2, 0, 1]).nfft.locate().sortby("axis")
    assert found.aut_center.values == pytest.approx([20.6, 9.5, -1], abs=0.3)
    assert found.aut_size.values == pytest.approx([2.3, 1.9, 0], abs=0.6)


def test_what_cannot_be_located_is_refused(plane, sphere):
    with pytest.raises(xnfft.InputError, match=r"one plane.*Add aut_size"):
        plane.drop_vars(BOX).nfft.reduce_coherence("none").nfft.retrieve()
    noise = np.random.default_rng(0).uniform(0, 360, sphere.phase.shape)
    with pytest.raises(xnfft.InputError, match="do not show where the antenna is"):
        sphere.assign(phase=sphere.phase.copy(data=noise)).nfft.locate()


@pytest.mark.parametrize(("center", "words"), [((21.9, 9.5, -1), "contradict"), ((0, 0, 0), "beside the scan")])
def test_a_misplaced_box_is_named_with_a_better_one(plane, center, words):
    wrong = boxed(plane, [2.0, 1.5, 0], np.array(center, float))
    with pytest.warns(xnfft.UnreliableWarning, match=words):
        solution = wrong.nfft.retrieve(calibrate=False)
    assert not solution.copolar_reliable.item()
    assert suggested(solution.reason.item())[1] == pytest.approx([20.6, 9.5, -1], abs=0.4)


def test_assess_names_a_misplaced_box(plane):
    wrong = boxed(plane, [2.0, 1.5, 0], [22.5, 9.5, -1])
    found = wrong.nfft.assess(trial=False)
    assert not found.determined.item()
    assert suggested(found.advice.item())[1] == pytest.approx([20.6, 9.5, -1], abs=0.4)
    planned = boxed(plane.drop_vars("signal"), [2.0, 1.5, 0], [0.0, 0, 0]).nfft.assess(trial=False)
    assert not planned.determined.item() and "beside the scan" in planned.advice.item()


def test_a_box_in_the_wrong_unit_is_refused_with_a_suggestion(plane):
    with pytest.raises(xnfft.InputError, match="larger than the scan") as refusal:
        boxed(plane, [2000.0, 1500, 0], [20.6, 9.5, -1]).nfft.retrieve()
    assert suggested(str(refusal.value))[1] == pytest.approx([20.6, 9.5, -1], abs=0.7)


def test_good_data_costs_no_search_and_faults_raise_no_alarm(plane, sphere, monkeypatch):
    drift = np.exp(0.3j * np.arange(3)) * np.linspace(1, 1.3, 120)[:, None, None]
    faulty = sphere.assign(magnitude=sphere.magnitude.copy(data=sphere.magnitude.values * abs(drift)))
    faulty["phase"] = faulty.phase.copy(data=faulty.phase.values + np.angle(drift, deg=True))
    assert "antenna's box" not in faulty.nfft.retrieve(calibrate=False, tolerance=0).reason.item()
    monkeypatch.setattr(objection, "Sight", None)
    assert plane.nfft.retrieve().reliable.item()


def test_only_planes_are_flat():
    scans = {
        2: simulate.plane(**AT, size=6, distance=[2, 9]),
        0: simulate.plane(**AT, size=6, distance=2, normal="-x"),
        None: simulate.cylinder(**AT, radius=3, height=4),
    }
    assert {axis: flat_axis(np.column_stack([s.x, s.y, s.z])) for axis, s in scans.items()} == {a: a for a in scans}


@pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning")
def test_the_measured_horn(shared):
    horn = xnfft.open_dataset(
        [shared / f"formats/horn-mat/{name}Polar_32.mat" for name in ("co", "cross")],
        polarization=["y", "x"],
        distance="130 mm",
        units={"length": "cm", "magnitude": "dB", "phase": "deg"},
    )
    assert horn.nfft.retrieve().nfft.far_field(0, 0).peak_directivity.item() == pytest.approx(16.6, abs=0.4)
    centered = boxed(horn, [0.09, 0.065, 0], [0.2475, 0.3775, 0]).nfft.retrieve(tolerance=-10)
    assert not centered.reliable.item() and "contradict" in centered.reason.item()
