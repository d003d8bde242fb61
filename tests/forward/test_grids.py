"""Regular grids against the dense engine, on small scans of every awkward kind. One wavelength is one metre."""

from dataclasses import dataclass, field, replace
from threading import get_ident

import numpy as np
import pytest
import xarray as xr

import xnfft
from xnfft import simulate
from xnfft._datasets.campaign import read_campaign
from xnfft._forward.geometry.directions import angles_of, fibonacci_directions, spherical_frame
from xnfft._forward.grids import route, surveyed
from xnfft._forward.grids.standing_waves import StandingWaves, convolved
from xnfft._retrieval import retrieve
from xnfft._retrieval.setup.request import make_request
from xnfft._retrieval.setup.setup import set_up
from xnfft._util.resources import limit_threads

FREQUENCY = 299792458.0
SIZE, CENTER = np.array([1.2, 0.9, 0.5]), np.array([0.2, -0.1, 0.1])
WAVEGUIDE = xnfft.WaveguideProbe(0.75, 0.33)

pytestmark = pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning")


@pytest.fixture(autouse=True)
def no_scan_is_small(monkeypatch):
    monkeypatch.setattr(route, "_QUICKLY_DENSE", dict.fromkeys(route._QUICKLY_DENSE, 0))


@dataclass
class Scan:
    """Arrays of shape (position, polarization, channel, 3), and what else makes a case."""

    position: np.ndarray
    polarization: np.ndarray
    boresight: np.ndarray
    size: np.ndarray = field(default_factory=lambda: SIZE)
    options: dict = field(default_factory=dict)
    missing: int = 0
    decimals: int | None = None

    def mapped(self, change):
        return replace(
            self, **{name: change(getattr(self, name)) for name in ("position", "polarization", "boresight")}
        )

    def having(self, **options):
        return replace(self, options=options)

    def planned(self, decimals=None):
        return xnfft.campaign(
            frequency=FREQUENCY,
            position=self.position if decimals is None else self.position.round(decimals),
            polarization=self.polarization,
            boresight=self.boresight,
            aut_size=self.size,
            aut_center=CENTER,
        )

    def measured(self, source=None, snr=60):
        ds = simulate.measure(source or antenna(self.size), self.planned(), probe=self.options.get("probe"), snr=snr)
        signal = ds.signal.copy()
        signal.values.flat[np.random.default_rng(0).choice(signal.size, self.missing, replace=False)] = np.nan
        return self.planned(self.decimals).assign(signal=signal.variable)


def antenna(size=SIZE):
    rng = np.random.default_rng(1)
    return simulate.dipole_array(
        frequency=FREQUENCY,
        position=CENTER + 0.7 * size * rng.uniform(-0.5, 0.5, (6, 3)),
        direction=rng.normal(size=(6, 3)) * (size > 0),
        excitation=np.exp(2j * np.pi * rng.random(6)),
    )


def scan_of(position, first, second, outward):
    vectors = np.broadcast_arrays(position, first, second, outward)
    position, first, second, outward = (own.reshape(-1, 1, 1, 3) for own in vectors)
    return Scan(position, np.concatenate([first, second], axis=1), -outward)


def sphere(theta=range(0, 181, 12), phi=range(0, 360, 12), radii=(3.0,)):
    radial, polar, azimuthal = spherical_frame(np.radians(theta)[:, None], np.radians(phi))
    return scan_of(np.multiply.outer(radii, radial), polar, azimuthal, radial)


def cylinder(radii=(2.0,)):
    radial, down, azimuthal = spherical_frame(np.pi / 2, np.radians(range(0, 360, 15)))
    position = np.multiply.outer(radii, radial)[:, :, None] + np.outer(np.arange(-4, 4.1, 0.45), (0, 0, 1))
    return scan_of(position, down[:, None], azimuthal[:, None], radial[:, None])


def plane(heights=(2.0,), step=0.4567, size=SIZE * (1, 1, 0)):
    line = step * np.arange(-10, 11)
    z, x, y = np.meshgrid(heights, line, line[1:], indexing="ij")
    return replace(scan_of(np.stack([x, y, z], axis=-1), *np.eye(3)), size=size)


def serpentine(scan, length):
    order = np.arange(len(scan.position)).reshape(-1, length)
    order[1::2] = order[1::2, ::-1].copy()
    return scan.mapped(lambda vectors: vectors[order.reshape(-1)])


def with_channels(scan):
    """A second element beside the first, along the second polarization."""
    return replace(scan, position=scan.position + np.array([0, 0.3])[:, None] * scan.polarization[:, 1:])


def rolled(scan, shift):
    return replace(scan.mapped(lambda vectors: np.roll(vectors, shift, axis=-1)), size=np.roll(scan.size, shift))


def shaken(scan, spread):
    return replace(scan, position=scan.position + np.random.default_rng(0).normal(0, spread, scan.position.shape))


GRIDS = {
    "sphere with doubled poles": sphere(),
    "sphere with missing samples": replace(sphere(), missing=25),
    "sphere with 0 and 360 degrees, in serpentine order": serpentine(sphere(phi=range(0, 361, 12)), 31),
    "sphere over half a circle of phi, with a probe": sphere(range(-180, 181, 12), range(0, 180, 12)).having(
        probe=WAVEGUIDE
    ),
    "sphere with rounded coordinates": replace(sphere(), decimals=2),
    "two spheres about x": rolled(sphere(radii=(2.5, 3.7)), 1),
    "sphere with channels of unequal gain": with_channels(sphere()).having(gains=[1, 0.5j]),
    "cap of a sphere": sphere(theta=range(0, 121, 10)),
    "sphere with spherical waves": sphere().having(sources=xnfft.SphericalWaves()),
    "sphere with dipoles on a sphere": sphere().having(sources=xnfft.Dipoles(xnfft.Sphere(0.75, CENTER))),
    "cylinder with a probe and missing samples": replace(cylinder().having(probe=WAVEGUIDE), missing=10),
    "two cylinders about y": rolled(cylinder((2.0, 2.6)), 2),
    "plane with missing samples, in serpentine order": replace(serpentine(plane(), 20), missing=20),
    "plane with rounded coordinates and a probe": replace(plane().having(probe=WAVEGUIDE), decimals=3),
    "two planes across x": rolled(plane((2.0, 3.3)), 1),
    "plane below a box, with channels": with_channels(plane((-2.0,), size=SIZE * (1, 1, 0.4))),
}


def setup_of(ds, **options):
    return set_up(read_campaign(ds, need_data=False), 0, make_request(**options))


def distance(ours, truth):
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth)


def deviation(solution, source, fit_scale=False):
    """The largest in the valid region, in dB."""
    ours, truth = (
        own.nfft.far_field(theta=np.arange(0.0, 181, 10), phi=np.arange(0.0, 360, 15)) for own in (solution, source)
    )
    valid = ours.valid.values
    ours, truth = (np.array([own.e_theta.values[valid], own.e_phi.values[valid]]) for own in (ours, truth))
    scale = np.vdot(ours, truth) / np.vdot(ours, ours) if fit_scale else 1
    return 20 * np.log10(np.abs(scale * ours - truth).max() / np.abs(truth).max())


@pytest.mark.parametrize("scan", GRIDS.values(), ids=GRIDS)
def test_products_and_valid_region_are_those_of_the_dense_engine(scan):
    scan = replace(scan, decimals=None)
    ds = scan.measured()
    fast, dense = setup_of(ds, **scan.options), setup_of(ds, engine="dense", **scan.options)
    assert fast.engine_name == "grid"
    rng = np.random.default_rng(0)
    samples, unknowns = (rng.normal(size=2 * size).view(complex) for size in dense.block.shape)
    assert distance(fast.block.operator @ unknowns, dense.block.operator @ unknowns) < 1e-4
    assert distance(fast.block.operator.H @ samples, dense.block.operator.H @ samples) < 1e-4
    assert distance(fast.gradient(unknowns), dense.gradient(unknowns)) < 0.03
    directions = fibonacci_directions(2000)
    assert np.mean(fast.cones.valid(directions) != dense.cones.valid(directions)) < 0.01
    angles = angles_of(directions[::10])
    assert distance(fast.radiate(unknowns, *angles), dense.radiate(unknowns, *angles)) < 3e-3
    if fast.block.factorised:
        u, signal = fast.block.spectrum.u, dense.block.operator @ unknowns
        assert distance(u @ (u.H @ signal), signal) < 1e-4


# The others differ from one of these in their operator alone, which the test above compares.
RETRIEVED = [
    name for name in GRIDS if any(word in name for word in ("missing", "rounded", "half", "cap", "with dip", "waves"))
]


@pytest.mark.parametrize("name", RETRIEVED)
def test_retrieval_is_as_good_as_the_dense_one(name):
    scan = GRIDS[name]
    options = scan.options | {"calibrate": False}
    ds, source = scan.measured(), antenna(scan.size)
    fast, dense = ds.nfft.retrieve(**options), ds.nfft.retrieve(engine="dense", **options)
    assert fast.engine.item() == "grid"
    assert fast.coefficients.shape == dense.coefficients.shape
    error = deviation(fast, source)
    assert error < max(deviation(dense, source) + 4, -55)
    assert error < fast.error_estimate.item() + 6


def test_phases_within_cuts_are_retrieved():
    ds = sphere().measured().nfft.reduce_coherence(groups=np.arange(16 * 30) % 30)
    solution = ds.nfft.retrieve()
    assert solution.engine.item() == "grid"
    assert deviation(solution, antenna(), fit_scale=True) < -50


def test_the_box_rejects_an_echo_that_its_hull_would_take_in():
    size = np.array([3.0, 0.3, 0.3])
    scan = replace(sphere(range(0, 181, 9), range(0, 360, 9), radii=(4.0,)), size=size)
    echo = simulate.dipole_array(frequency=FREQUENCY, position=[[0, 1.3, 0.1]])
    ds, stray = scan.measured(), scan.measured(echo).signal
    ds["signal"] = ds.signal + 0.1 * stray * float(abs(ds.signal).max() / abs(stray).max())
    fast, dense = (
        ds.assign(signal=ds.signal.assign_attrs(units="V/m")).nfft.retrieve(engine=name, calibrate=False)
        for name in ("auto", "dense")
    )
    assert fast.engine.item() == "grid"
    assert deviation(fast, antenna(size)) < deviation(dense, antenna(size)) + 1
    assert fast.residual.item() == pytest.approx(dense.residual.item(), abs=1)


@pytest.mark.parametrize("scan", [cylinder(), plane()], ids=["cylinder", "plane"])
def test_an_echo_of_the_room_is_not_taken_for_the_instrument(scan, monkeypatch):
    monkeypatch.setattr(surveyed, "_QUICKLY_SKETCHED", 0)
    echo = simulate.dipole_array(frequency=FREQUENCY, position=[[-40, 20, -30]], direction=[[1, 1, 0]])
    ds, stray = scan.measured(), scan.measured(echo).signal.values
    ds["signal"] = ds.signal.copy(data=ds.signal + 0.03 * stray * np.linalg.norm(ds.signal) / np.linalg.norm(stray))
    solution = ds.nfft.retrieve()
    assert (solution.engine.item(), solution.calibrated.item()) == ("grid", "")
    assert -12 < deviation(solution, antenna(scan.size)) - solution.error_estimate.item() < 6


@pytest.mark.parametrize("scan", [sphere(), plane()], ids=["sphere", "plane"])
def test_positions_off_the_grid_are_kept_and_preconditioned(scan, monkeypatch):
    monkeypatch.setattr(surveyed, "_QUICKLY_SKETCHED", 0)
    ds = shaken(scan, 0.01).measured()
    assert setup_of(ds).engine_name == "dense"
    assert setup_of(ds, engine="direct").block.survey("cpu").inverse is not None
    solution = ds.nfft.retrieve(engine="direct", calibrate=False)
    assert deviation(solution, antenna(scan.size)) < min(-40, solution.error_estimate.item() + 6)


def test_one_misplaced_sample_is_not_moved_onto_the_grid():
    for scan in (sphere(), plane()):
        scan.position = scan.position.copy()
        scan.position[200] += 0.12
        ds = scan.planned()
        fast, dense = setup_of(ds), setup_of(ds, engine="dense")
        unknowns = np.ones(dense.block.shape[1], dtype=complex)
        assert distance(fast.block.operator @ unknowns, dense.block.operator @ unknowns) < 1e-4


def test_frequencies_side_by_side_give_what_they_give_in_turn(monkeypatch):
    monkeypatch.setattr(surveyed, "_QUICKLY_SKETCHED", 0)
    frequencies = FREQUENCY * np.array([1, 0.8, 0.9, 0.85])
    horn = simulate.horn(frequency=frequencies, size=[1.2, 0.9], length=3)
    ds = simulate.measure(horn, simulate.plane(frequency=frequencies, size=6, distance=2), snr=60)
    solutions, threads, solve = [], set(), retrieve.solve_cluster
    monkeypatch.setattr(retrieve, "solve_cluster", lambda *given: threads.add(get_ident()) or solve(*given))
    for count in (1, 2):
        with limit_threads(count):
            solutions.append(ds.nfft.retrieve())
        assert set(solutions[-1].engine.values) == {"grid"}
        assert len(threads) == 2 * count - 1
    xr.testing.assert_allclose(*solutions)


def test_small_problems_and_named_engines_keep_their_engine(monkeypatch):
    ds = sphere().planned()
    assert setup_of(ds, engine="direct").engine_name == "direct"
    monkeypatch.undo()
    assert setup_of(ds).engine_name == "dense"


@pytest.mark.parametrize("counts", [(6, 7), (1, 4)])
@pytest.mark.parametrize("jitter", [0, 0.1])
def test_standing_waves_give_the_plain_sum_of_travelling_ones(counts, jitter):
    rng, wavenumbers = np.random.default_rng(0), [0.3 * np.arange(37), 0.2 * np.arange(9)]
    lines = [1.1 + 0.37 * np.arange(count) + jitter * rng.random(count) for count in counts]
    waves = StandingWaves(wavenumbers, lines, np.complex128)
    pixels, offsets = waves.pixels(np.arange(np.prod(counts))), [np.subtract.outer(own, own) for own in lines]
    transfer = rng.normal(size=(2, 3, 2, 2, 9, 74)).view(complex)
    first, second = (np.exp(1j * np.multiply.outer([k, -k], own)) for k, own in zip(wavenumbers, offsets, strict=True))
    matrix = np.einsum("oipqwv,pvab,qwcd->oacibd", transfer, first, second, optimize=True)
    matrix = matrix.reshape(2 * pixels.size, -1)
    for adjoint, expected in ((False, matrix), (True, matrix.conj().T)):
        values = rng.normal(size=2 * expected.shape[1]).view(complex)
        images = np.zeros((3 - adjoint, np.prod(waves.shape)), complex)
        images[:, pixels] = values.reshape(len(images), -1)
        spectra = convolved(transfer.reshape(2, 3, 4, 9, 37), waves.adjoint(images), adjoint=adjoint)
        found = waves.evaluate(spectra).reshape(len(spectra), -1)[:, pixels]
        np.testing.assert_allclose(found.ravel(), expected @ values, atol=1e-9)
