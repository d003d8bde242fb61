"""Satimo's raw sweeps and exports, from a known antenna."""

import numpy as np
import pytest
from physics import FREQUENCY, Antenna, frame

import xnfft
from xnfft._datasets.campaign import read_campaign

pytestmark = pytest.mark.filterwarnings("error::xnfft.XnfftWarning")
ANTENNA, RADIUS = Antenna(size=(0.2, 0.2, 0.2), center=(0, 0, 0)), 2.0
AZIMUTHS, ARCH = np.radians(22.5 * np.arange(8)), np.radians(np.linspace(-157.5, 157.5, 15))
SLANTED = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
FREQUENCY_AXIS = f"Frequency\n5\t1\t{FREQUENCY}\t{FREQUENCY}\tLIST\t{FREQUENCY}"


def components(arch=ARCH):
    """Eθ and Eφ over (azimuth, probe), along the unit vectors of the signed θ."""
    radial, *tangents = frame(arch, AZIMUTHS[:, None])
    field = ANTENNA.near(RADIUS * radial.reshape(-1, 3))[0].reshape(radial.shape)
    return np.stack([np.sum(field * tangent, axis=-1) for tangent in tangents], axis=-1)


def rows(values):
    return "".join("\t".join(map(str, row)) + "\n" for row in values)


def axis(name, values):
    return f"{name}\n7 {len(values)} {values[0]} {values[-1]} LIN"


def trx(axes, layers, values, settings=(f"double ArchRadius={RADIUS}", "string Comment=")):
    names = [f"{layer} {part} Part\n13" for layer in layers for part in ("Real", "Imaginary")]
    head = ["TRXV5", len(axes), len(names), 1, len(settings), *settings, *axes, *names, "Level\n12 0xC0000002 0 1"]
    return "\n".join(map(str, head)) + "\n" + rows(np.ascontiguousarray(values).reshape(-1, len(layers)).view(float))


def sweep(values):
    axes = [FREQUENCY_AXIS, axis("Azimuth", AZIMUTHS), axis("Elevation", ARCH)]
    return trx(axes, ["Polar H", "Polar V"], values[..., ::-1])


def wide_text(values):
    numbers = "\t".join(map(str, range(1, values.shape[1] + 1)))
    names = [f"Polar {port} {part} Part={numbers}" for port in "12" for part in ("Real", "Imaginary")]
    parts = [part for port in np.moveaxis(values @ SLANTED, -1, 0) for part in (port.real, port.imag)]
    head = f"2\nFrequency={FREQUENCY / 1e6}(MHz)\n\nAzimuth\t" + "\t".join(names) + "\n"
    return head + rows(np.column_stack([AZIMUTHS, *parts]))


@pytest.fixture
def opened(tmp_path):
    def read(text, **options):
        (tmp_path / "saved").write_text(text)
        return xnfft.open_dataset(tmp_path / "saved", **options)

    return read


def assert_true_field(ds, probes=15):
    campaign = read_campaign(ds)
    truth = np.sum(ANTENNA.near(campaign.sampling.positions)[0] * campaign.sampling.polarizations, axis=1)
    assert campaign.sampling.shape == (8, 2, probes) and list(ds.channel) == list(range(1, probes + 1))
    np.testing.assert_allclose(campaign.samples[0], truth, atol=1e-6 * abs(truth).max())


def test_an_arch_in_each_form(opened):
    assert_true_field(opened(sweep(components())))
    assert_true_field(opened(sweep(components()).replace(".", ",").replace("\n", "\r\n\r\n")))
    assert_true_field(opened(wide_text(components()), distance=RADIUS))
    with pytest.raises(xnfft.InputError, match="distance="):
        opened(wide_text(components()))
    with pytest.raises(xnfft.InputError, match="truncated"):
        opened(sweep(components())[:-500])


def test_an_arch_that_is_not_known(opened):
    arch = np.radians(np.linspace(-165, 165, 23))
    text, stated = wide_text(components(arch)), {"distance": RADIUS, "grid": {"theta": "-165:165:15"}}
    with pytest.raises(xnfft.InputError, match=r"23 probes.*grid="):
        opened(text, distance=RADIUS)
    with pytest.warns(xnfft.XnfftWarning, match="polarization="):
        assert_true_field(opened(text, **stated), 23)
    settings = [f"double FirstProbeAngle={arch[0]}", f"double AngleBetweenProbes={arch[1] - arch[0]}"]
    axes = [axis("Azimuth", AZIMUTHS), axis("Probe", range(1, 24))]
    text = trx(axes, ["Polar 1", "Polar 2"], components(arch), settings)
    assert_true_field(opened(text, frequency=FREQUENCY, distance=RADIUS, polarization={1: "theta", 2: "phi"}), 23)


@pytest.mark.parametrize(
    "signs", [[1, -1], np.where(ARCH < -0.01, -1, 1)[:, None], np.where(ARCH < 0.01, -1, 1)[:, None]]
)
def test_the_samples_overrule_the_signs(opened, signs):
    with pytest.warns(xnfft.XnfftWarning, match="opposite sign"):
        assert_true_field(opened(sweep(components() * signs)))


@pytest.mark.filterwarnings("ignore::xnfft.XnfftWarning")
def test_a_probe_s_gain_is_calibrated(opened):
    gains = np.where(np.arange(15) == 4, 10 ** (1.5 / 20) * np.exp(0.3j), 1)
    noise = 1e-4 * abs(components()).max() * np.random.default_rng(0).normal(size=(8, 15, 2))
    solution = opened(sweep(components() * gains[:, None] + noise), aut_size=[0.25] * 3).nfft.retrieve()
    levels = solution.channel_level.isel(frequency=0)
    assert levels.sel(channel=5) - levels.median() == pytest.approx(1.5, abs=0.1)
    assert ANTENNA.deviation(solution) < -35


@pytest.mark.parametrize("handedness", [-1, 1])
@pytest.mark.parametrize("form", ["text", "trx"])
def test_far_fields_of_either_handedness(opened, handedness, form):
    theta = np.arange(-180, 181, 15)
    truth = np.moveaxis(ANTENNA.far(theta, np.degrees(AZIMUTHS)), 0, -1)
    listed = (truth * np.where(theta <= 0, -1, 1)[:, None, None] * [1, handedness]).swapaxes(0, 1)[..., ::-1]
    if form == "trx":
        axes = [FREQUENCY_AXIS, axis("Phi", AZIMUTHS), axis("Theta", np.radians(theta))]
        text = trx(axes, ["E(Phi).", "E(Theta)."], listed, [])
    else:
        names = [f"E({name}). {part} part" for name in ("Phi", "Theta") for part in ("Real", "Imaginary")]
        angles = [grid.ravel() for grid in np.meshgrid(AZIMUTHS, np.radians(theta), indexing="ij")]
        values = np.ascontiguousarray(listed).reshape(-1, 2).view(float)
        text = "2\nFrequency=300(MHz)\n\n" + rows([["Phi", "Theta", *names], *np.column_stack([*angles, values])])
    ds = opened(text)
    np.testing.assert_allclose(np.stack([ds.e_theta[0], ds.e_phi[0]], axis=-1), truth, atol=1e-6 * abs(truth).max())


def test_a_measured_patch_against_the_vendor_s_far_field(shared):
    raw = xnfft.open_dataset(shared / "inputs/real/satimo_patch.trx")
    theirs = xnfft.open_dataset(shared / "inputs/real/satimo_patch_far_field.txt").sel(theta=slice(-157.5, 157.5))
    assert dict(raw.sizes) == {"frequency": 157, "position": 8, "polarization": 2, "channel": 15}
    solution = raw.sel(frequency=[2.45e9]).nfft.retrieve(tolerance=-10)
    assert solution.nfft.figures().directivity.item() == pytest.approx(8.1, abs=0.1)
    ours, theirs = (
        np.stack([ds.e_theta, ds.e_phi]) for ds in (solution.nfft.far_field(theirs.theta, theirs.phi), theirs)
    )
    difference = abs(ours * np.vdot(ours, theirs) / np.vdot(ours, ours) - theirs).max() / abs(theirs).max()
    assert 20 * np.log10(difference) < -22
