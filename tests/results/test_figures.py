"""Figures, components, grids and gain against closed forms."""

from functools import partial

import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from patterns import K, aperture, exact_solution, half_wave, huygens, pattern_from
from physics import ETA, FREQUENCY, Antenna, frame
from pytest import approx
from scipy.optimize import brentq
from scipy.special import j1, sici

import xnfft
from xnfft._forward.geometry.coverage import BlindCones

DIPOLE_DIRECTIVITY = 4 / (np.euler_gamma + np.log(2 * np.pi) - sici(2 * np.pi)[1])


def one(ds):
    return ds.isel(frequency=0)


def aperture_width(size):
    return 2 * np.degrees(brentq(lambda t: np.sinc(size * np.sin(t)) * (1 + np.cos(t)) / 2 - 0.5**0.5, 0, 1 / size))


def blind_beyond(angle):
    return BlindCones(np.array([[0, 0, -1.0]]), np.radians([180 - angle]))


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (range(0, 181, 5), range(0, 360, 10)),
        (range(0, 181, 5), range(0, 361, 10)),
        (range(-180, 181, 5), range(0, 180, 10)),
        (range(355, -1, -5), range(-90, 91, 10)),
    ],
)
def test_half_wave_dipole_on_any_layout_of_the_sphere(theta, phi):
    figures = one(pattern_from(half_wave, theta, phi).nfft.figures())
    assert figures.directivity == approx(10 * np.log10(DIPOLE_DIRECTIVITY), abs=1e-3)
    assert figures.radiated_power == approx(73.079 / 2, rel=1e-4)
    assert figures.peak_theta == approx(90, abs=0.02)
    assert figures.beamwidth[0] == approx(78.078, abs=0.01)
    assert figures.front_to_back == approx(0, abs=1e-3)
    assert np.isnan(figures.beamwidth[1]) and np.isnan(figures.sidelobe_level)
    assert figures.co_polarization == "theta" and not figures.open_scan


def test_half_wave_dipole_as_a_solution():
    z = (np.arange(60) + 0.5) / 120 - 0.25
    solution = exact_solution(
        np.outer(z, [0, 0, 1]) + np.array([0.3, -0.2, 0.1]), np.outer(np.cos(K * z) / 120, [0, 0, 1])
    )
    figures = one(solution.nfft.figures())
    assert figures.directivity == approx(2.151, abs=2e-3)
    assert figures.beamwidth[0] == approx(78.078, abs=0.02)
    assert figures.phase_center.values == approx([0.3, -0.2, 0.1], abs=1e-6)
    gain = one(solution.nfft.gain(input_power=73.079))
    assert gain.peak_gain == approx(2.151 - 3.010, abs=3e-3)
    assert gain.efficiency == approx(0.5, abs=1e-3)


def test_uniform_aperture():
    center = (0.2, -0.1, -0.4)
    figures = one(pattern_from(partial(aperture, center=center), range(181), range(0, 360, 2)).nfft.figures())
    assert figures.peak_theta == approx(0, abs=0.01)
    assert figures.directivity == approx(10 * np.log10(4 * np.pi * 40), abs=0.15)
    assert figures.beamwidth.values == approx([aperture_width(8), aperture_width(5)], abs=0.005)
    lobe = np.arcsin(1.4303 / 8)
    assert figures.sidelobe_level == approx(-13.26 + 20 * np.log10((1 + np.cos(lobe)) / 2), abs=0.02)
    assert figures.sidelobe_theta == approx(np.degrees(lobe), abs=0.05)
    assert figures.phase_center.values == approx(center, abs=2e-3)
    assert figures.cross_polar_level < -100 and figures.front_to_back > 100 and figures.co_polarization == "x"


def test_circular_aperture_has_a_ring_for_a_sidelobe():
    def airy(u):
        x = K * 5 * np.hypot(u[..., :1], u[..., 1:2]) + 1e-9
        return 2 * j1(x) / x * huygens(u)

    figures = one(pattern_from(airy, range(181), range(0, 360, 10)).nfft.figures())
    assert figures.sidelobe_level == approx(-17.57 - 0.06, abs=0.02)
    assert figures.beamwidth.values == approx(np.degrees(1.029 / 10), rel=3e-3)


def test_a_steered_beam_is_found_between_the_nodes():
    def beam(u):
        return np.exp(60 * (u @ axis - 1))[..., None] * huygens(u) / (1 + u[..., 2:] + 1e-12)

    axis = frame(np.radians(33.3), np.radians(-51.7))[0]
    figures = one(pattern_from(beam).nfft.figures())
    assert [figures.peak_theta, figures.peak_phi, figures.plane_phi] == approx([33.3, -51.7, -51.7], abs=0.02)
    assert figures.beamwidth.values == approx(2 * np.degrees(np.arccos(1 - np.log(2) / 120)), abs=0.01)
    assert np.isnan(figures.sidelobe_level)


def test_front_to_back_and_cross_polar_level():
    figures = one(pattern_from(lambda u: (0.55 + 0.45 * u[..., 2:]) * np.array([1, 0, 0])).nfft.figures())
    assert figures.front_to_back == approx(20, abs=1e-3)
    figures = one(pattern_from(partial(aperture, size=(2, 2), polarization=(0.01j, 1, 0))).nfft.figures())
    assert [figures.cross_polar_level, figures.cross_polar_at_peak, figures.axial_ratio] == approx([-40, -40, 40])
    assert figures.co_polarization == "y"


def test_cuts_alone_give_what_cuts_can():
    cuts = pattern_from(aperture, np.arange(-90, 90.1, 0.5), [0, 90])
    figures = one(cuts.nfft.figures())
    assert figures.beamwidth.values == approx([aperture_width(8), aperture_width(5)], abs=0.005)
    for name in ("directivity", "radiated_power", "sidelobe_level", "cross_polar_level", "front_to_back"):
        assert np.isnan(figures[name]), name
    each = one(cuts.nfft.cut_figures(phi=[0, 90, 45]))
    assert each.sidelobe_level.values[:2] == approx([-13.33, -13.44], abs=0.02)
    assert np.isnan(each.beamwidth[2])
    squinted = pattern_from(partial(aperture, steer=(-0.3, 0)), np.arange(-90, 90.1, 0.5), [0, 90])
    with pytest.warns(xnfft.XnfftWarning, match="do not surround its peak"):
        assert np.isnan(one(squinted.nfft.figures()).peak_theta)
    assert squinted.nfft.cut_figures(phi=0).peak_angle.item() == approx(-17.46, abs=0.1)


def test_half_a_cut_is_mirrored_only_on_request():
    halves = pattern_from(aperture, range(181), [0, 90])
    with pytest.warns(xnfft.XnfftWarning, match="symmetric=True"):
        assert np.isnan(halves.nfft.cut_figures().beamwidth).all()
    widths = halves.nfft.cut_figures(symmetric=True).beamwidth.values[0]
    assert widths == approx([aperture_width(8), aperture_width(5)], abs=0.01)


def test_one_measured_polarization_gives_no_cross_polar_figures():
    solution = exact_solution([(0, 0, 0)], [(1, 0, 0)])
    solution = solution.assign_coords({f"p{axis}": ((), value) for axis, value in zip("xyz", (1.0, 0, 0), strict=True)})
    for ds in (solution, solution.nfft.far_field(range(0, 181, 10), range(0, 360, 10))):
        figures = one(ds.nfft.figures())
        assert np.isnan([figures.cross_polar_level, figures.axial_ratio]).all() and figures.directivity > 1.7


def test_a_coarse_grid_gives_nan():
    figures = one(pattern_from(partial(aperture, size=(20, 20)), range(0, 181, 5), range(0, 360, 5)).nfft.figures())
    assert np.isnan([figures.directivity, *figures.beamwidth, figures.sidelobe_level, figures.radiated_power]).all()


@pytest.mark.parametrize("seed", range(8))
def test_any_grid_gives_the_right_figure_or_nan(seed):
    rng = np.random.default_rng(seed)
    size, step = rng.uniform(3, 12, 2), rng.choice([1, 2, 3, 4, 6])
    field = partial(aperture, size=size, center=rng.uniform(-3, 3, 3) * (seed % 2))
    figures = one(pattern_from(field, range(0, 181, step), range(0, 360, 3)).nfft.figures())
    widths = [aperture_width(side) for side in size]
    assert not np.any(abs(figures.beamwidth / widths - 1) > 0.01)
    assert not abs(figures.sidelobe_level + 13.4) > 0.5
    assert not abs(figures.directivity - 10 * np.log10(4 * np.pi * size.prod())) > 0.3
    assert step > 1 or np.isfinite(figures.beamwidth).all()


@pytest.mark.filterwarnings("ignore:.*outside")
def test_the_valid_region_bounds_the_figures():
    places = [(x, y, 0) for x in np.arange(8) / 2 for y in np.arange(8) / 2]
    moments = np.tile([1.0, 0, 0], (64, 1))
    wide, narrow = (exact_solution(places, moments, cones=blind_beyond(angle)) for angle in (60, 19))
    figures = one(wide.nfft.figures())
    assert figures.open_scan and np.isnan(figures.front_to_back)
    assert figures.sidelobe_level == approx(-12.80, abs=0.01)
    figures = one(narrow.nfft.figures())
    assert np.isfinite(figures.beamwidth).all() and np.isnan(figures.sidelobe_level)
    assert np.isnan(narrow.nfft.cut_figures().sidelobe_level).all()
    steered = moments * np.exp(-1j * K * 0.7 * np.array(places)[:, :1])
    hidden = exact_solution(places, steered, cones=blind_beyond(30))
    assert np.isnan(one(hidden.nfft.figures()).peak_theta)
    assert np.isnan(
        one(exact_solution(places, steered).nfft.far_field(range(30), range(0, 360, 4)).nfft.figures()).peak_theta
    )


@pytest.mark.filterwarnings("ignore:.*of the power lies outside")
def test_a_masked_pattern_is_still_a_pattern():
    solution = exact_solution([(0, 0, 0)], [(1, 0, 0)], (FREQUENCY, 2 * FREQUENCY), blind_beyond(70))
    pattern = solution.nfft.far_field(range(0, 181, 5), range(0, 360, 5))
    pattern["reason"] = ("frequency", ["one", "two"], {"units": "1"})
    figures = pattern.where(pattern.valid).nfft.figures()
    cosine = np.cos(np.radians(70))
    share = (3 * (1 - cosine) + 1 - cosine**3) / 8  # of a dipole's power, within 70° of a direction across it
    assert figures.directivity.values == approx(10 * np.log10(1.5 / share), abs=0.1) and figures.open_scan.all()
    assert figures.reason.values.tolist() == ["one", "two"]


def test_the_hands_follow_ieee():
    # Seen from behind, a right-handed wave along +z turns from x to y, so y lags x by a quarter period.
    moment = np.array([1, np.exp(-0.5j * np.pi), 0])
    assert np.cross(moment.real, (moment * np.exp(0.1j)).real)[2] > 0
    parts = one(exact_solution([(0, 0, 0)], [moment]).nfft.far_field([0, 60, 180], [0, 70]).nfft.components(co="rhcp"))
    assert abs(parts.e_lhcp[0]).max() < 1e-9 * abs(parts.e_rhcp[0]).min()
    assert abs(parts.e_rhcp[2]).max() < 1e-9 * abs(parts.e_lhcp[2]).min()
    assert parts.axial_ratio.values[:, 1] == approx([0, 20 * np.log10(2), 0], abs=1e-6)
    assert abs(parts.tilt[1, 1]) == approx(90)
    assert (abs(parts.e_co) ** 2 + abs(parts.e_cross) ** 2).values == approx(
        (abs(parts.e_theta) ** 2 + abs(parts.e_phi) ** 2).values
    )
    marked = pattern_from(partial(aperture, polarization=moment.conj())).assign_attrs(time_convention="-jwt")
    assert marked.nfft.components().co_polarization == "rhcp"


def test_ludwig_3_of_a_slanted_huygens_source():
    pattern = pattern_from(partial(huygens, polarization=(np.cos(np.pi / 6), 0.5, 0)), range(-170, 171, 10))
    parts = pattern.nfft.components()
    assert parts.co_polarization == "30 degree" and abs(parts.e_cross).max() < 1e-12
    assert (parts.e_ludwig_y / parts.e_ludwig_x).values == approx(np.tan(np.pi / 6))
    assert parts.e_theta.values == approx(pattern.e_theta.values, abs=1e-12)


def test_uv_and_azimuth_elevation_grids():
    pattern = pattern_from(partial(aperture, size=(4, 3), steer=(0.2, -0.1)))
    grid = one(pattern.nfft.uv(np.linspace(-1, 1, 41), np.linspace(-1, 1, 31)))
    u, v = xr.broadcast(grid.u, grid.v)
    expected = np.sinc(4 * (u - 0.2)) * np.sinc(3 * (v + 0.1)) * (1 + (1 - u**2 - v**2 + 1e-15) ** 0.5)
    assert grid.e_ludwig_x.values == approx(expected.values, abs=1e-4, nan_ok=True)
    antenna = Antenna()
    solution = exact_solution(antenna.positions, antenna.moments)
    grid = one(solution.nfft.azel([-30, 100], [-20, 50], boresight="x"))
    assert approx(antenna.far([110, 40], [-30, 100])[0]) == grid.e_theta.values.T
    grid = one(solution.nfft.azel(30, 20))
    assert np.cos(np.radians(grid.theta.item())) == approx(np.cos(np.radians(30)) * np.cos(np.radians(20)))
    with pytest.warns(xnfft.XnfftWarning, match="too coarse"):
        assert (
            not pattern_from(partial(aperture, size=(20, 20)), range(0, 181, 5))
            .nfft.uv()
            .valid.sel(u=0.04, v=0, method="nearest")
        )


def test_gain_by_power_and_by_comparison():
    dipole = pattern_from(half_wave)
    for power in (36.5395, "36539.5 mW", "45.6276 dBm", ["15.6276 dBW"]):
        assert dipole.nfft.gain(input_power=power).peak_gain.item() == approx(2.151, abs=1e-3)
    relative, standard = pattern_from(aperture, unit="m"), pattern_from(lambda u: 100 * huygens(u), unit="mm")
    assert relative.nfft.gain(standard=standard, standard_gain="4.8 dBi").gain.max() == approx(24.8)
    assert np.isnan(relative.nfft.figures().radiated_power)
    with pytest.raises(xnfft.InputError, match="far field in V"):
        relative.nfft.gain(input_power=1)
    with pytest.raises(xnfft.InputError, match="greater than zero"):
        dipole.nfft.gain(input_power=-10)
    with pytest.raises(xnfft.InputError, match="either"):
        dipole.nfft.gain(standard=standard)


def test_results_have_units_and_follow_their_input():
    solution = exact_solution([(0, 0, 0)], [(0, 0, 1)], frequencies=(FREQUENCY, 2 * FREQUENCY))
    pattern = solution.nfft.far_field(range(0, 181, 10), range(0, 360, 20))
    assert pattern.peak_directivity.values == approx(10 * np.log10(1.5))
    calls = {"figures": {}, "cut_figures": {}, "components": {}, "uv": {"u": 0}, "azel": {"azimuth": 0}}
    for name, arguments in (calls | {"gain": {"input_power": 1}, "deviation": {"reference": pattern}}).items():
        result = getattr(pattern.nfft, name)(**arguments)
        assert all("units" in variable.attrs for variable in result.data_vars.values()), name
        result.pint.quantify()
    power = pattern.pint.quantify().nfft.figures().radiated_power.data
    assert power.m_as("W") == approx(ETA * np.pi / 3 * np.array([1, 4]))
    assert pattern.isel(frequency=1).nfft.figures().sizes["frequency"] == 1
