"""Probe models against probes built from textbook fields, and against closed forms."""

import pickle

import numpy as np
import pytest
import xarray as xr
from physics import ETA, FREQUENCY, Antenna, frame, hertzian, spiral

import xnfft
from xnfft._datasets.pattern import pattern_dataset

K = 2 * np.pi
ANTENNA = Antenna(size=(1.0, 0.8, 0.4), center=(0.4, -0.3, 0.2))
WAVES = xnfft.SphericalWaves(degree=9)
# Current elements in the probe's frame: a skewed end-fire array with some cross-polarization.
PLACES = np.array([[0, 0, 0], [0.1, 0.45, -0.2], [-0.35, -0.3, -0.25], [0.3, -0.1, -0.5], [0, 0.2, -0.7]])
CURRENTS = np.array([[1, 0, 0], [0.8j, 0.2, 0], [0.6, -0.1j, 0.1], [0.7, 0, 0], [0.5, 0.1, -0.2j]])
CURRENTS = CURRENTS * np.exp(-1j * K * PLACES[:, 2:])


def transmitted(theta=range(0, 181, 5), phi=range(0, 360, 5), turn=None, frequencies=(FREQUENCY,)):
    """The probe's pattern, from its field very far away."""
    turn, far = np.eye(3) if turn is None else turn, 1e7
    radial, *tangents = frame(np.radians(theta)[:, None], np.radians(phi))
    fields = []
    for k in K * np.array(frequencies) / FREQUENCY:
        field = sum(hertzian(far * radial, p, c, k)[0] for p, c in zip(PLACES @ turn, CURRENTS @ turn, strict=True))
        fields.append(np.sum(field * tangents, axis=-1) * far * np.exp(1j * k * far))
    return pattern_dataset(frequencies, theta, phi, *np.swapaxes(fields, 0, 1), "V")


def scan(count=170, radius=3.0):
    """Probes that look at the origin, each rolled by its own angle."""
    radial, first, second = spiral(count)
    roll = np.random.default_rng(0).uniform(0, 7, (count, 1, 1)) + np.array([[0], [np.pi / 2]])
    return radius * radial[:, None], np.cos(roll) * first[:, None] + np.sin(roll) * second[:, None], -radial[:, None]


def directive_reading(position, x, z):
    """By reciprocity Σ I·l·E, relative to that for a unit plane wave along the boresight."""
    y, total = np.cross(z, x), 0
    for (a, b, c), (u, v, w) in zip(PLACES, CURRENTS, strict=True):
        total = total + np.sum(ANTENNA.near(position + a * x + b * y + c * z)[0] * (u * x + v * y + w * z), axis=-1)
    return total / np.sum(CURRENTS[:, 0] * np.exp(1j * K * PLACES[:, 2]))


def campaign(signal, position, x, z=None, **options):
    box = {"aut_size": ANTENNA.size, "aut_center": ANTENNA.center}
    return xnfft.campaign(
        frequency=FREQUENCY, position=position, polarization=x, boresight=z, signal=signal, **box, **options
    )


@pytest.fixture(scope="module")
def directive():
    return campaign(directive_reading(*scan()), *scan())


@pytest.fixture(scope="module")
def fitted():
    return xnfft.PatternProbe(transmitted())


def deviation(ds, **options):
    return ANTENNA.deviation(ds.nfft.retrieve(**{"sources": WAVES} | options), fit_scale=False)


@pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning")
def test_a_directive_asymmetric_probe_is_corrected_in_absolute_level(directive, fitted):
    assert ANTENNA.deviation(directive.nfft.retrieve(sources=WAVES)) > -25
    assert deviation(directive, probe=fitted) < -50
    weights = CURRENTS / np.sum(CURRENTS[:, 0] * np.exp(1j * K * PLACES[:, 2]))
    assert deviation(directive, probe=xnfft.DipoleProbe(PLACES, weights), sources=None) < -50


def test_a_noisy_half_pattern_in_other_axes_serves_too(directive):
    turn = np.array([[0, 0, 1.0], [0, -1, 0], [1, 0, 0]])
    pattern = transmitted(phi=range(-90, 91, 3), turn=turn)
    for seed, name in enumerate(("e_theta", "e_phi")):
        noise = np.random.default_rng(seed).normal(size=pattern[name].shape)
        pattern[name].values += 1e-3 * abs(pattern.e_theta.values).max() * noise
    assert deviation(directive, probe=xnfft.PatternProbe(pattern, boresight=turn[2], polarization=turn[0])) < -50


def test_each_channel_has_its_own_probe_and_gain_under_partial_coherence(fitted):
    position, x, z = scan(260)
    places = np.stack([position, position + 0.8 * x[:, :1], position + 0.8 * x[:, 1:]], axis=2)
    e, h = ANTENNA.near(places[:, :, 1])[0], ANTENNA.near(places[:, :, 2])[1]
    signal = np.stack([directive_reading(position, x, z), np.sum(e * x, -1), ETA * np.sum(h * x, -1)], axis=-1)
    gains = np.array([1, 0.5j, -1.3 + 0.4j])
    signal *= gains * np.exp(2j * np.pi * np.random.default_rng(1).random((260, 2, 1)))
    ds = campaign(signal, places, x, z, coherent_dims="channel").assign_coords(channel=list("abc"))
    probes = [fitted, None, {"299.792458 MHz": xnfft.IdealProbe("magnetic")}]
    shuffled = xr.DataArray(gains[None, ::-1], {"frequency": [FREQUENCY], "channel": list("cba")})
    assert ANTENNA.deviation(ds.nfft.retrieve(sources=WAVES, probe=lambda frequency: probes, gains=shuffled)) < -45


def test_samples_in_amperes_per_metre_are_read_as_h():
    position, x, _ = scan()
    ds = campaign(np.sum(ANTENNA.near(position)[1] * x, axis=-1), position, x, units="A/m")
    assert deviation(ds) < -60
    with pytest.raises(xnfft.InputError, match="A/m"):
        ds.nfft.retrieve(probe=xnfft.IdealProbe())


@pytest.mark.parametrize("frequency", [8.2e9, 12.4e9])
def test_the_waveguide_has_the_closed_form_pattern_of_its_mode(frequency):
    k, a, b, reflection = 2 * np.pi * frequency / FREQUENCY, 0.02286, 0.01016, 0.2 - 0.1j
    theta, phi = np.radians(np.arange(0.5, 180, 7))[:, None], np.radians(np.arange(3, 360, 21))
    u, e_theta, e_phi = (vectors.reshape(-1, 3) for vectors in frame(theta, phi))
    ratio = np.sqrt(1 - (np.pi / k / a) ** 2) * (1 - reflection) / (1 + reflection)
    broad = k * a * u[:, 1] / 2
    shape = np.sinc(k * b * u[:, 0] / 2 / np.pi) * np.cos(broad) / (1 - (2 * broad / np.pi) ** 2) / (1 + ratio)
    cos_phi, sin_phi, cos_theta = e_phi[:, 1:2], -e_phi[:, :1], u[:, 2:]
    truth = shape[:, None] * (cos_phi * (1 + ratio * cos_theta) * e_theta - sin_phi * (cos_theta + ratio) * e_phi)
    ours = xnfft.WaveguideProbe("wr90", reflection=reflection)._elements(frequency).pattern(k, u)
    assert abs(ours - truth).max() < 1e-3
    assert repr(xnfft.WaveguideProbe("22.86 mm", "10.16 mm")) == repr(xnfft.WaveguideProbe("WR-90"))


def test_a_huygens_probe_reads_e_and_h(directive):
    position, x, z = scan()
    e, h = ANTENNA.near(position)
    ds = campaign(np.sum(e * x - ETA * h * np.cross(z, x), axis=-1) / 2, position, x, z)
    assert deviation(ds, probe=xnfft.IdealProbe("huygens")) < -60


def test_patterns_are_interpolated_between_close_frequencies_only():
    grid, directions = (range(0, 181, 10), range(0, 360, 10)), spiral(50)[0]
    close, wide, exact = (
        xnfft.PatternProbe(transmitted(*grid, frequencies=FREQUENCY * np.array(ratios)), tolerance=-45)
        for ratios in ([0.99, 1.02], [0.6, 1.4], [1])
    )
    ours, truth = (probe._elements(FREQUENCY).pattern(K, directions) for probe in (close, exact))
    assert abs(ours - truth).max() < 0.02
    assert repr(pickle.loads(pickle.dumps(close))) == repr(close) != repr(wide)
    with pytest.raises(xnfft.InputError, match="changes too much"):
        wide._elements(FREQUENCY)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"probe": xnfft.WaveguideProbe("WR-90")}, r"outside the band.*6\.557"),
        (lambda: {"probe": xnfft.WaveguideProbe("WR-91")}, "Unknown waveguide"),
        (lambda: {"probe": xnfft.WaveguideProbe(0.3, 0.7)}, "broad wall"),
        (lambda: {"probe": xnfft.DipoleProbe([0, 0, 0], [1, 0, 0], band=["1 GHz", "2 GHz"])}, "outside the band"),
        (lambda: {"probe": xnfft.DipoleProbe([0, 0, 0])}, "receives nothing"),
        (lambda: {"probe": xnfft.DipoleProbe([0, 0, 2.8], [1, 0, 0])}, "inside the sources"),
        (lambda: {"probe": xnfft.PatternProbe(transmitted(frequencies=[1e9]))}, "outside the band"),
        (lambda: {"probe": xnfft.PatternProbe(transmitted(phi=[0, 90, 180, 270]))}, "few cuts"),
        (lambda: {"probe": xnfft.PatternProbe(transmitted(), polarization=(0, 1, 0))}, "polarization="),
        (lambda: {"probe": transmitted()}, "PatternProbe"),
        (lambda: {"probe": [None, None]}, "1 channels"),
        (lambda: {"probe": {"1 GHz": None}}, "one entry for"),
        (lambda: {"gains": [1, 2]}, "2 entries along channel"),
        (lambda: {"gains": 0}, "zero"),
        (lambda: {"gains": xr.DataArray([3.0], dims="channel", attrs={"units": "dB"})}, "linear"),
    ],
)
def test_bad_probes_are_refused(directive, make, message):
    with pytest.raises(xnfft.InputError, match=message):
        directive.nfft.retrieve(**make())


def test_the_boresight_is_checked(directive):
    options = {"probe": xnfft.IdealProbe("huygens"), "sources": xnfft.SphericalWaves(degree=1)}
    with pytest.raises(xnfft.InputError, match="nx, ny and nz"):
        directive.drop_vars(["nx", "ny", "nz"]).nfft.operator(**options)
    with pytest.raises(xnfft.InputError, match="not perpendicular"):
        directive.assign_coords(nx=0.0, ny=0.0, nz=1.0).nfft.operator(**options)
    with pytest.warns(xnfft.XnfftWarning, match="looks away"):
        directive.assign_coords({name: -directive[name] for name in ("nx", "ny", "nz")}).nfft.operator(**options)
    narrow = xnfft.PatternProbe(transmitted(theta=range(0, 21, 2)))
    with pytest.warns(xnfft.XnfftWarning, match="known to only 20°"):
        directive.nfft.operator(**options | {"probe": narrow})
