"""What the plots draw, the report, and the commands that make them."""

import base64
import json
import os
import shutil
import subprocess
from functools import partial
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from patterns import aperture, exact_solution, half_wave, pattern_from
from physics import FREQUENCY, Antenna, sphere_campaign, spiral
from pytest import approx

import xnfft
from xnfft import simulate
from xnfft._api.cli.main import main
from xnfft._forward.geometry.coverage import BlindCones

ANTENNA = Antenna()
HOSTILE = '<script>document.title="run"</script><img src=x onerror="document.title=1"> $x^ & co'


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def solution():
    return sphere_campaign(ANTENNA, count=70, channels=2).assign_attrs(title=HOSTILE).nfft.retrieve()


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def scan(positions, signal, **arguments):
    return xnfft.campaign(frequency=FREQUENCY, position=positions, polarization=[1, 0, 0], signal=signal, **arguments)


def test_a_cut_shows_the_pattern_the_reference_and_their_deviation():
    pattern = pattern_from(partial(aperture, size=(2, 2), steer=(-0.5, 0)))
    reference = pattern_from(lambda u: 3j * aperture(u, size=(2, 2), steer=(-0.5, 0)), range(0, 181), range(360))
    ax = plt.subplot()
    assert pattern.nfft.plot.cut(phi=0, reference=reference, ax=ax) is ax
    theta, level = curves(ax)["pattern"].T
    expected = abs(np.sinc(2 * np.sin(np.radians(theta)) + 1)) * (1 + np.cos(np.radians(theta)))
    assert 10 ** (level / 20) == approx(expected / expected.max(), abs=1e-6)
    assert curves(ax)["reference"] == approx(curves(ax)["pattern"]) and curves(ax)["deviation"][:, 1].max() < -100
    assert "°" in ax.get_xlabel() and "dB" in ax.get_ylabel()


def test_a_polar_cut_in_directivity():
    ax = pattern_from(half_wave).nfft.plot.cut(0, polar=True, level="directivity", label="mine")
    angle, level = curves(ax)["mine"].T
    assert ax.name == "polar" and level.min() == ax.get_ylim()[0]
    assert (abs(angle[level.argmax()]), level.max()) == approx((np.pi / 2, 2.151), abs=1e-3)


def test_a_cut_marks_what_is_uncertain(solution):
    assert "±2σ uncertainty" in legend(solution.nfft.far_field(range(0, 181, 5), [0, 180]).nfft.plot.cut(0))
    cones = BlindCones(np.array([[0, 0, -1.0]]), np.radians([60.0]))
    sweep = exact_solution(ANTENNA.positions, ANTENNA.moments, (1e8, 2e8), cones)
    ax = sweep.nfft.plot.cut(phi=30, level="directivity")
    assert sorted(legend(ax)) == ["100 MHz", "200 MHz", "outside the valid region"] and "open scan" in ax.get_ylabel()
    shaded = np.vstack([path.vertices for path in ax.collections[0].get_paths()])
    assert abs(shaded[:, 0]).min() == approx(120, abs=1)


def test_a_cut_opens_on_the_valid_region_wherever_that_is():
    for axis, middle in ((-1.0, 0), (1.0, 180)):
        narrow = exact_solution([(0, 0, 0)], [(1, 0, 0)], cones=BlindCones(np.array([[0, 0, axis]]), np.radians([160])))
        assert narrow.nfft.plot.cut(90).get_xlim() == approx((middle - 22, middle + 22), abs=1)


def test_several_bands_are_not_filled(solution):
    def filled(ax):
        return [len(drawn.get_facecolor()) > 0 for drawn in ax.collections]

    ax = solution.nfft.plot.cut(0)
    assert filled(ax) == [True] and filled(solution.nfft.plot.cut(90, ax=ax)) == [False, False]


def test_phase_and_axial_ratio_cuts():
    offset = exact_solution([(0, 0, 0.2)], [(1, -1j, 0)])
    theta, phase = offset.nfft.plot.cut(0, quantity="phase", component="y").lines[0].get_xydata().T
    assert phase - phase[theta == 0] == approx(72 * (np.cos(np.radians(theta)) - 1), abs=1e-6)
    theta, ratio = offset.nfft.plot.cut(30, quantity="axial_ratio").lines[0].get_xydata().T
    assert ratio[abs(theta) < 80] == approx(-20 * np.log10(np.cos(np.radians(theta[abs(theta) < 80]))), abs=1e-6)


def test_masks_and_limits_are_drawn_with_their_outcome():
    ax = pattern_from(aperture, range(-90, 91), [0, 90]).nfft.plot.cut(0, mask=[(8, -15), (40, -15)])
    assert ax.texts[0].get_text().startswith("FAIL margin −1.") and "upper limit" in legend(ax)
    widths = (("plane", "frequency"), [[12.0, 10], [22, 20]], {"units": "degree"})
    figures = xr.Dataset({"beamwidth": widths}, {"frequency": ("frequency", [2e9, 1e9], {"units": "Hz"})})
    figures["beamwidth_uncertainty"] = 0 * figures.beamwidth + 0.5
    for high, outcome in ((24, "PASS at 2"), (22.5, "UNDECIDED at 1"), (20.5, "FAIL at 1")):
        ax = figures.nfft.plot.figures("beamwidth", limits=(None, high))
        assert ax.texts[0].get_text().startswith(outcome)
    assert ax.lines[0].get_xydata().tolist() == [[1, 10], [2, 12]] and ax.get_xlabel() == "frequency (GHz)"


def test_a_batch_is_overlaid_in_cuts_and_refused_in_maps():
    beams = [pattern_from(partial(aperture, steer=(u, 0)), range(0, 181, 5), [0, 180]) for u in (0, 0.5)]
    both = xr.concat(beams, xr.DataArray(["ahead", "aside"], dims="beam", name="beam"))
    theta, level = curves(both.nfft.plot.cut(0))["beam='aside'"].T
    assert theta[level.argmax()] == 30
    with pytest.raises(xnfft.InputError, match="one beam at a time"):
        both.nfft.plot.uv()


def test_a_regular_sphere_has_no_holes_at_its_poles():
    antenna = simulate.dipole_array(frequency=FREQUENCY, position=[(0, 0, 0)], direction=(1, 0, 0))
    sphere = simulate.measure(antenna, simulate.sphere(frequency=FREQUENCY, radius=50, step=15))
    drawn = sphere.nfft.plot.near_field(polarization=0).collections[0].get_array()
    expected = abs(np.cos(np.radians(np.arange(-165, 181, 15))))
    assert drawn.shape == (13, 24) and drawn.count() == drawn.size
    assert 10 ** (drawn.data[[0, -1]] / 20) == approx(np.array([expected, expected]), abs=1e-3)


def test_the_fit_is_drawn_beside_the_samples(solution):
    spoiled = solution.assign(measured=solution.signal.copy(data=1.1 * solution.signal.values))
    measured, fitted, residual = (ax.collections[0].get_array() for ax in spoiled.nfft.plot.fit())
    assert (measured - fitted).compressed() == approx(20 * np.log10(1.1))
    assert np.ptp((residual - fitted).compressed()) < 1e-6 and residual.max() < -20


def test_plots_go_by_labels(solution):
    plane = solution.nfft.near_field(x=[0, 1, 2], y=[0, 1], z=2)
    turned = plane.isel(axis=[2, 1, 0], x=[2, 1, 0]).transpose("axis", "y", "x", ...)
    first, second = (ds.nfft.plot.near_field(component="x").collections[0].get_array() for ds in (plane, turned))
    assert first.data == approx(second.data)
    turned = solution.isel(axis=[2, 1, 0]).transpose(*reversed(list(solution.dims)))
    assert curves(turned.nfft.plot.cut(20))["pattern"] == approx(curves(solution.nfft.plot.cut(20))["pattern"])


def test_plots_refuse_what_the_data_cannot_give(solution):
    cuts = pattern_from(aperture, range(-90, 91), [0, 90]).nfft.plot
    magnitudes = sphere_campaign(ANTENNA, "", count=20).nfft.plot
    for call, message in [
        (partial(cuts.cut, 40), "nearest is 0°"),
        (partial(cuts.cut, 0, level="directivity"), "cannot give"),
        (partial(cuts.cut, 0, theta=3), "not both"),
        (partial(cuts.cut, 0, polar=True, ax=plt.subplot()), "projection='polar'"),
        (cuts.uv, "only cuts"),
        (cuts.pattern3d, "only cuts"),
        (cuts.convergence, "no convergence history"),
        (cuts.success_rates, "no success rates"),
        (magnitudes.cut, "is a campaign"),
        (partial(magnitudes.near_field, "phase"), "no phase"),
        (partial(magnitudes.near_field, channel=3), "from 0 to 2"),
        (partial(solution.nfft.plot.uv, "phase"), "one component"),
    ]:
        with pytest.raises(xnfft.InputError, match=message):
            call()


def test_the_uv_map_puts_the_beam_in_its_place():
    pattern = pattern_from(partial(aperture, steer=(0.3, -0.5)))
    levels = pattern.nfft.plot.uv().collections[0].get_array()
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    assert np.linspace(-1, 1, len(levels))[[column, row]] == approx([0.3, -0.5], abs=0.011)
    assert pattern.nfft.plot.uv("phase", component="co").collections[0].get_cmap().name == "twilight"


def test_each_plane_of_a_scan_is_drawn_on_its_grid():
    x, y, z = np.meshgrid(np.arange(5) / 100, np.arange(4) / 100, [0.2, 0.1], indexing="ij")
    signal = (1 + 100 * x) * np.exp(100j * y * z / 0.2)
    order = np.random.default_rng(0).permutation(x.size)
    plot = scan(np.stack([x, y, z], -1).reshape(-1, 3)[order], signal.reshape(-1)[order]).nfft.plot
    ax = plot.near_field()
    assert ax.get_xlabel() == "x (mm)"
    assert ax.collections[0].get_array().data == approx(20 * np.log10(abs(signal[..., 1].T) / 5))
    assert plot.near_field("phase", surface=1).collections[0].get_array().data[:, 0] == approx(np.degrees(range(4)))
    assert plot.near_field(ax=plt.figure().add_subplot(projection="3d")).collections[0].get_array().size == 40


def test_irregular_scans_show_only_values_that_were_measured():
    signal = np.exp(1j * np.resize([3.0, -3.0], 200))
    ax = scan(3 * spiral(200)[0], signal).nfft.plot.near_field("phase")
    assert ax.get_ylabel() == "θ (°)" and abs(ax.collections[0].get_array().compressed()) == approx(np.degrees(3))
    cloud = scan(np.random.default_rng(0).normal(size=(200, 3)), signal).nfft.plot
    assert cloud.near_field().name == "3d" and cloud.near_field(ax=plt.figure().add_subplot()).get_xlabel() == "φ (°)"


def test_a_phase_without_full_coherence_is_relative():
    coherent, partial_ = (sphere_campaign(ANTENNA, dims, count=30, channels=2) for dims in (None, "channel"))
    ax = plt.figure().add_subplot(projection="3d")
    drawn = partial_.nfft.plot.near_field("phase", polarization=0, channel=1, ax=ax).collections[0].get_array()
    difference = coherent.phase.diff("channel").values[0, :, 0, 0]
    assert np.exp(1j * np.radians(drawn.data)) == approx(np.exp(1j * np.radians(difference)))


def test_scan_currents_and_computed_fields(solution):
    assert legend(solution.nfft.plot.scan()) == ["samples, fully coherent", "antenna box", "sources"]
    assert "(60)" in legend(sphere_campaign(ANTENNA, "channel", count=30).nfft.plot.scan())[0]
    assert solution.nfft.plot.currents("phase").collections[0].get_clim() == (-180, 180)
    assert solution.nfft.currents().nfft.plot.currents(kind="electric").get_title().endswith("A/m")
    assert solution.nfft.near_field(x=0, y=0, z=[3, 2, 4]).nfft.plot.near_field().lines[0].get_xdata().tolist() == [
        2,
        3,
        4,
    ]
    plane = solution.nfft.near_field(x=[0, 1, 2], y=[0, 1], z=2)
    drawn = plane.nfft.plot.near_field(variable="h", component="y").collections[0].get_array()
    assert approx((abs(plane.h[0, ..., 1]) / abs(plane.h[0, ..., 1]).max()).values) == 10 ** (drawn.data.T / 20)


def test_convergence_and_success_rates(solution):
    history = (("frequency", "iteration"), [[1, 0.1, 0.01, np.nan]], {"units": "1"})
    ax = solution.drop_dims("iteration").assign(history=history).nfft.plot.convergence()
    assert ax.get_yscale() == "log" and ax.lines[0].get_ydata() == approx([1, 0.1, 0.01])
    success = (("method", "ratio", "trial"), [[[True, True], [False, True]], [[False, True], [False, False]]])
    ax = xr.Dataset({"success": success}, {"method": ["a", "b"], "ratio": [4, 2]}).nfft.plot.success_rates()
    assert curves(ax)["a"].tolist() == [[2, 50], [4, 100]] and legend(ax) == ["a", "b"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += [data] if data.strip() else []


@pytest.fixture(scope="module")
def report(solution, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    doubted = solution.assign(reliable=solution.reliable & False, reason=("frequency", [HOSTILE], {"units": "1"}))
    doubted.assign_attrs(options=json.dumps({HOSTILE: HOSTILE})).nfft.to_netcdf(folder / "solution.nc")
    assert main(["report", str(folder / "solution.nc"), "-o", str(folder / "report.html")]) == 0
    return folder / "report.html"


def test_the_report_leads_with_the_pattern_and_keeps_text_as_text(report):
    page = Page(report.read_text(encoding="utf-8"))
    places = [
        page.text.index(text) for text in ("Pattern", "Verdict", "Not reliable", "Key figures", "Plots", "Provenance")
    ]
    assert places == sorted(places) and sum(HOSTILE in text for text in page.text) == 6
    assert not {tag for tag, _ in page.tags} & {"script", "link", "a", "iframe"}
    sources = [attrs["src"].removeprefix("data:image/png;base64,") for tag, attrs in page.tags if tag == "img"]
    assert len(sources) >= 9 and all(base64.b64decode(source).startswith(b"\x89PNG") for source in sources)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_report_in_a_browser(report, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}", report.as_uri()]
    page = Page(subprocess.run(command, capture_output=True, encoding="utf-8", timeout=200, check=True).stdout)
    assert page.text[0] == HOSTILE and "Not reliable" in page.text
    assert all(attrs["src"].startswith("data:") for tag, attrs in page.tags if tag == "img")


def test_a_report_on_bare_sources_says_that_it_has_no_verdict(tmp_path):
    bare = exact_solution([(0, 0, 0)], [(0, 0, 1)])
    bare.nfft.report(tmp_path / "bare.html", reference=pattern_from(half_wave, range(0, 181, 10), range(0, 360, 30)))
    text = Page((tmp_path / "bare.html").read_text(encoding="utf-8")).text
    assert {"No verdict", "1.76", "Against the reference"} <= set(text) and any("no samples" in line for line in text)


@pytest.fixture
def words(monkeypatch, tmp_path):
    """The text of a report, without the time that its pictures take."""
    monkeypatch.setattr("xnfft._plot.report.gallery._picture", lambda *_: "")

    def written(ds, **arguments):
        ds.nfft.report(tmp_path / "page.html", **arguments)
        return Page((tmp_path / "page.html").read_text(encoding="utf-8")).text

    return written


def judged(ds, **flags):
    return ds.assign({name: ("frequency", [flag] * ds.sizes["frequency"]) for name, flag in flags.items()})


def test_the_report_states_the_measurement_the_gain_and_the_budget(solution, words):
    gain = solution.nfft.gain(input_power=1)
    text = words(solution, title="Unit 7", inputs="a/scan.csv", gain=gain, tolerances={"mismatch": "0.3 dB"})
    assert {"Unit 7", "scan.csv", "measured throughout", "none: an ideal probe", "Impedance mismatch"} <= set(text)
    value, bar = text[text.index("Gain (dBi)") + 1].replace("−", "-").split(" ± ")
    assert (float(value), float(bar)) == approx((gain.peak_gain.item(), 0.6), abs=0.02)
    assert any(line.startswith("Not evaluated") and "room scattering (16)" in line for line in text)


def test_a_report_leads_a_sweep_with_a_summary_and_one_polarization_with_its_own_verdict(words):
    sweep = exact_solution([(0, 0, 0)], [(1, 0, 0)], (2e8, 1e8)).assign_coords(px=1.0, py=0.0, pz=0.0)
    sweep = judged(sweep, reliable=False, copolar_reliable=True)
    text = words(sweep)
    assert text[text.index("Summary") + 1] == "Co-polar field reliable at all 2 frequencies"
    assert text.index("Summary") < text.index("Verdict") and text.index("100 MHz") < text.index("200 MHz")
    assert "Not reliable at 2 of 2 frequencies" in words(sweep.drop_vars("copolar_reliable"))


def test_the_report_compares_with_the_classical_transform_where_that_applies(solution, words):
    probe, gains = xnfft.WaveguideProbe(0.75, 0.35), {"polarizations": {1: ("1 dB", "0 deg")}}
    antenna = simulate.random_antenna(frequency=FREQUENCY, size=(0.6, 0.6, 0.4))
    scan, title = simulate.sphere(frequency=FREQUENCY, radius=2, step=15), "Against the classical transform"

    def difference(**arguments):
        text = words(simulate.measure(antenna, scan, snr=70, probe=probe, **arguments).nfft.retrieve(probe=probe))
        return float(text[text.index("Its directivity (dBi)", text.index(title)) + 2].replace("−", "-"))

    # The transform gets the same probe, and the samples as they were before the calibration.
    assert difference() < -55 and -35 < difference(faults=gains) < -20
    classical = words(simulate.measure(antenna, scan, snr=70).nfft.retrieve("classical"))
    assert "Reliable" in classical and title not in classical + words(solution)


def test_missing_phases_are_mentioned_only_if_there_are_some(words):
    def mentions(coherent_dims):
        solution = sphere_campaign(ANTENNA, coherent_dims, count=60).nfft.retrieve(calibrate=False)
        text = words(judged(solution, certified=False))
        return [any(phrase in line for line in text) for phrase in ("missing phases", "Best fit proven")]

    assert mentions(None) == [False, False] and mentions("channel") == [True, True]


def test_a_figure_that_its_bar_makes_meaningless_is_not_printed(solution, words, tmp_path, capsys):
    errors = solution.coefficient_errors
    vague = solution.assign(coefficient_errors=errors.copy(data=3e4 * errors.values))
    assert "Directivity (dBi)" in words(solution)
    text = words(vague)
    assert "Directivity (dBi)" not in text and any("too wide" in line and "directivity" in line for line in text)
    vague.nfft.to_netcdf(path := str(tmp_path / "vague.nc"))
    assert main(["figures", path]) == 0
    assert ["directivity", "not", "determined"] in map(str.split, capsys.readouterr().out.splitlines())


def test_a_sweep_in_one_polarization_is_not_summed_up_as_unreliable():
    sweep = exact_solution([(0, 0, 0)], [(1, 0, 0)], (2e8, 1e8))
    summary = repr(judged(sweep, reliable=False, copolar_reliable=True, reason="").nfft)
    assert summary.endswith("2 of 2 reliable in the co-polar field only")


def test_a_report_with_no_figures_is_not_green(words):
    ahead = BlindCones(np.array([[0, 0, -1.0]]), np.radians([150]))
    text = words(judged(exact_solution([(0, 0, 0)], [(0, 0, 1)], cones=ahead), reliable=True))
    assert "Reliable" not in text and any("θ = 90°" in line and "outside the valid region" in line for line in text)


def test_the_report_command_refuses_a_campaign_and_its_own_input(tmp_path, capsys):
    sphere_campaign(ANTENNA, count=10).nfft.to_netcdf(path := str(tmp_path / "scan.nc"))
    assert main(["report", path]) == 1 and "not a campaign" in capsys.readouterr().err
    assert main(["report", path, "-o", path]) == 1 and "overwrite" in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["scan.nc"]


def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert float(capsys.readouterr().out.split("at most ")[1].split()[0]) < -35
    assert plt.imread("xnfft-demo.png").std() > 0.05
    assert main(["demo", "-o", "picture.doc"]) == 1


def test_the_calibration_is_drawn_and_reported(words):
    gains = {"channels": {1: ("1 dB", "20 deg")}, "outliers": 0.02}
    antenna = simulate.random_antenna(frequency=FREQUENCY, size=(0.3, 0.3, 0.3))
    scan = simulate.probe_array(simulate.fibonacci_sphere(frequency=FREQUENCY, radius=2, count=80), "pair", spacing=0.4)
    campaign = simulate.measure(antenna, scan, snr=60, faults=gains)
    solution = campaign.nfft.retrieve(calibrate=["channels", "outliers"])
    level, drift, phase, _, residual = solution.nfft.plot.calibration()
    assert [np.diff(ax.lines[0].get_ydata().astype(float)).item() for ax in (level, phase)] == approx([1, 20], rel=0.05)
    assert not drift.get_visible() and sum(ax.get_visible() for ax in level.figure.axes) == 3
    crossed = residual.lines[1].get_xdata()
    assert crossed.size and set(crossed) <= set(np.flatnonzero(campaign.true_outlier.any(["polarization", "channel"])))
    assert {"Channel 1", "Outliers"} <= set(words(solution))
