"""Textbook fields and small campaigns, computed without the product's operators."""

import numpy as np

import xnfft

C, ETA = 299_792_458.0, 376.730313412
# One wavelength is one metre.
FREQUENCY = C


def hertzian(points, position, moment, k):
    """E and H of a current element I·l along any complex vector, in spherical components (Balanis 4-8, 4-10)."""
    offset = np.asarray(points, float) - position
    r = np.linalg.norm(offset, axis=-1, keepdims=True)
    radial, wave = offset / r, np.exp(-1j * k * r)
    along = np.sum(radial * moment, axis=-1, keepdims=True) * radial
    e_r = ETA / (2 * np.pi * r**2) * (1 + 1 / (1j * k * r)) * wave
    e_theta = 1j * ETA * k / (4 * np.pi * r) * (1 + 1 / (1j * k * r) - 1 / (k * r) ** 2) * wave
    h_phi = 1j * k / (4 * np.pi * r) * (1 + 1 / (1j * k * r)) * wave
    return e_r * along + e_theta * (along - moment), h_phi * np.cross(moment, radial)


def frame(theta, phi):
    """The unit vectors r, θ and φ, for angles in radians."""
    t, p = np.broadcast_arrays(theta, phi)
    radial = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1)
    azimuthal = np.stack([-np.sin(p), np.cos(p), 0 * p], -1)
    return radial, np.cross(azimuthal, radial), azimuthal


def codes(solution, *actions):
    """Of a solution's findings, with one of the actions or with any but an assumption."""
    table = solution.nfft.findings()
    return set(table.code[table.action.isin(actions) if actions else table.action != "assumed"])


class Antenna:
    """Randomly fed and turned current elements inside an off-centre box."""

    def __init__(self, seed=0, size=(0.8, 0.6, 0.4), center=(0.2, -0.1, 0.15), count=6):
        rng = np.random.default_rng(seed)
        self.size, self.center = np.array(size, float), np.array(center, float)
        self.positions = self.center + 0.8 * self.size * rng.uniform(-0.5, 0.5, (count, 3))
        self.moments = 1e-3 * rng.normal(size=(count, 6)).view(complex)

    def near(self, points, frequency=FREQUENCY):
        k = 2 * np.pi * frequency / C
        return np.sum([hertzian(points, *pair, k) for pair in zip(self.positions, self.moments, strict=True)], axis=0)

    def far(self, theta, phi, frequency=FREQUENCY):
        """The θ and φ components on a grid in degrees."""
        k = 2 * np.pi * frequency / C
        radial, *tangents = frame(np.radians(theta)[:, None], np.radians(phi))
        field = -1j * ETA * k / (4 * np.pi) * np.exp(1j * k * radial @ self.positions.T) @ self.moments
        return np.sum(np.array(tangents) * field, axis=-1)

    def deviation(self, solution, fit_scale=True):
        """The largest far-field deviation in the valid region, in dB, at the worst frequency."""
        theta, phi = np.arange(2.0, 180, 6), np.arange(0.0, 360, 8)
        pattern, worst = solution.nfft.far_field(theta, phi), -np.inf
        for index, frequency in enumerate(pattern.frequency.values):
            valid = pattern.valid.values[index]
            ours = np.array([pattern.e_theta.values[index], pattern.e_phi.values[index]])[:, valid]
            truth = self.far(theta, phi, frequency)[:, valid]
            scale = np.vdot(ours, truth) / np.vdot(ours, ours) if fit_scale else 1
            worst = max(worst, 20 * np.log10(abs(scale * ours - truth).max() / abs(truth).max()))
        return worst


def spiral(count):
    steps = np.arange(count)
    return frame(np.arccos(1 - (2 * steps + 1) / count), 2.399963229728653 * steps)


def sphere_campaign(
    antenna, coherent_dims=None, *, count=150, radii=(3.0,), channels=3, snr=70, frequency=FREQUENCY, seed=0
):
    """Two polarizations and an L-shaped probe on spheres. ``coherent_dims=""`` leaves magnitudes alone."""
    rng, frequencies = np.random.default_rng(seed), np.atleast_1d(frequency)
    radial, *tangents = (np.tile(vectors, (len(radii), 1)) for vectors in spiral(count))
    centers = np.repeat(radii, count)[:, None] * radial
    position = np.stack([centers, centers + 0.7 * tangents[0], centers + 0.7 * tangents[1]][:channels], 1)[:, None]
    polarization = np.stack(tangents, 1)[:, :, None]
    signal = np.array([np.sum(antenna.near(position, f)[0] * polarization, axis=-1) for f in frequencies])
    noise = rng.normal(size=(*signal.shape, 2)).view(complex)[..., 0] / np.sqrt(2)
    signal += noise * abs(signal).max(axis=(1, 2, 3), keepdims=True) * 10 ** (-snr / 20)
    if coherent_dims is not None:
        dims = ("frequency", "position", "polarization", "channel")
        shape = [1 if dim in coherent_dims else size for dim, size in zip(dims, signal.shape, strict=True)]
        signal *= np.exp(2j * np.pi * rng.random(shape))
    return xnfft.campaign(
        frequency=frequencies,
        position=position,
        polarization=polarization,
        magnitude=abs(signal),
        phase=None if coherent_dims == "" else np.angle(signal, deg=True),
        coherent_dims=coherent_dims or None,
        aut_size=antenna.size,
        aut_center=antenna.center,
    )
