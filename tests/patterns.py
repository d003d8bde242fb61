"""Patterns from closed forms, and solutions whose sources are known exactly."""

import numpy as np
from physics import ETA, FREQUENCY, C, frame

from xnfft._datasets.pattern import pattern_dataset
from xnfft._datasets.solution import Radiator, solution_dataset
from xnfft._forward.geometry.coverage import NO_CONES
from xnfft._forward.operators.basis import Part
from xnfft._forward.operators.dipole_set import DipoleSet

K = 2 * np.pi


def pattern_from(vector_field, theta=None, phi=None, unit="V"):
    """From a function of the unit vector that gives Cartesian r·E; its radial part is dropped."""
    theta = np.arange(0.0, 181, 2) if theta is None else np.asarray(theta, float)
    phi = np.arange(0.0, 360, 2) if phi is None else np.asarray(phi, float)
    radial, *tangents = frame(np.radians(theta)[:, None], np.radians(phi))
    parts = np.sum(np.array(tangents) * vector_field(radial), axis=-1).astype(complex)
    return pattern_dataset([FREQUENCY], theta, phi, *parts[:, None], unit)


def half_wave(u, axis=(0, 0, 1)):
    """With a feed current of 1 A (Balanis 4-84)."""
    cosine = (u @ axis)[..., None]
    return -1j * ETA / (2 * np.pi) * np.cos(np.pi / 2 * cosine) / np.maximum(1 - cosine**2, 1e-12) * axis


def huygens(u, polarization=(1, 0, 0)):
    return polarization - np.cross(u, np.cross((0, 0, 1), polarization))


def aperture(u, size=(8, 5), polarization=(1, 0, 0), center=(0, 0, 0), steer=(0, 0)):
    """A uniform rectangle of Huygens sources; lengths are in wavelengths."""
    shape = np.prod(np.sinc(size * (u[..., :2] - steer)), axis=-1) * np.exp(1j * K * u @ center)
    return shape[..., None] * huygens(u, polarization)


def exact_solution(positions, moments, frequencies=(FREQUENCY,), cones=NO_CONES):
    """Of current elements I·l, with no solver in between."""
    count = len(positions)
    basis = DipoleSet.single(np.repeat(np.array(positions, float), 3, axis=0), np.tile(np.eye(3), (count, 1)))
    radiators = [
        Radiator(f, (Part(basis),), -1j * ETA * f / (2 * C) * np.reshape(moments, -1), cones) for f in frequencies
    ]
    return solution_dataset(radiators, "V")
