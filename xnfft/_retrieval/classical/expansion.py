"""What the expansions in plane, cylindrical and spherical waves have in common."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import fft

from xnfft._forward.geometry.coverage import NO_CONES, BlindCones
from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.operators.basis import Basis
from xnfft._forward.operators.wave_harmonics import cartesian_map, to_rings
from xnfft._forward.operators.wave_set import WaveSet
from xnfft._retrieval.classical.grid import Grid
from xnfft._util.types import Array

# In power. A spectrum ends where it sinks to this multiple of its floor, which lies between these shares of its top.
_ABOVE_FLOOR, _FLOOR_RANGE = 4.0, (1e-13, 3e-4)
# The last degrees or orders that a grid holds, which stand for those that it folds back.
EDGE = 2
# The antenna ends where its field, traced back, has fallen to this share of the highest power: −15 dB.
_RIM_LEVEL = 0.03
# Directions for each degree, with which the highest of an error's lobes is missed by about 1 dB.
OVERSAMPLING = 1.5


class Expansion(ABC):
    """A linear map from a grid's tables to sources, in its local coordinates. The samples set how many waves it keeps.

    Attributes
    ----------
    residual, share
        The part of the table that is no radiated wave, and the share of white noise that would end up in it.
    aliased
        The mean power of the last waves that the steps resolve, as that of white noise on the samples.
    """

    grid: Grid
    basis: Basis
    residual: Array
    share: float
    aliased: float = 0.0

    @abstractmethod
    def coefficients(self, tables: Array) -> Array:
        """Of shape (unknown, column), from tables with a last axis of columns."""

    @abstractmethod
    def radiate(self, coefficients: Array) -> tuple[Array, Array]:
        """Unit vectors that resolve the pattern, and Cartesian far fields of shape (direction, 3, column)."""

    @abstractmethod
    def outline(self, table: Array) -> Array:
        """Points round the antenna, as far as its field shows them."""

    def blind(self, outline: Array) -> BlindCones:
        """The directions that the steps or the probe lose."""
        return NO_CONES


def last_significant(densities: Array) -> int:
    """The index up to which a spectrum of mean powers has to be kept."""
    floor = np.clip(densities.min(), *densities.max() * np.array(_FLOOR_RANGE))
    return int(min(np.flatnonzero(densities >= _ABOVE_FLOOR * floor).max() + EDGE, densities.size - 1))


def orders_in(table: Array) -> tuple[int, float]:
    """The highest order round the axis that a table holds, and the mean power of the last that it could."""
    powers = np.mean(np.abs(fft.fft(table, norm="ortho")) ** 2, axis=(0, 1))
    orders = np.arange((powers.size + 1) // 2)
    densities = (powers[orders] + powers[-orders]) / 2
    return last_significant(densities), float(powers[orders[-1] : powers.size - orders[-1] + 1].mean())


def extent(line: Array, powers: Array) -> tuple[float, float]:
    """The ends of an antenna, from the power that is traced back to each place on a line."""
    inside, half_step = line[powers >= _RIM_LEVEL * powers.max()], abs(line[1] - line[0]) / 2
    return inside.min() - half_step, inside.max() + half_step


def alias_cones(grid: Grid, along: int, axis: int, outline: Array) -> BlindCones:
    """Steps of more than half a wavelength, ``along`` the rows or columns, confuse waves near that local axis."""
    rays = grid.points[[0, -1]][:, :, None] if along == 0 else grid.points[:, [0, -1], None]
    rays = rays - outline
    steepest = np.max(np.abs(rays[..., axis]) / np.linalg.norm(rays, axis=-1))
    period = 2 * np.pi / (grid.k * grid.steps[along])
    if (limit := min(period / 2, period - steepest)) >= 1:
        return NO_CONES
    return BlindCones(np.outer((1, -1), np.eye(3)[axis]), np.full(2, np.arccos(max(limit, -1))))


def wave_patterns(waves: WaveSet, coefficients: Array) -> tuple[Array, Array]:
    """``Expansion.radiate`` for spherical waves."""
    degree, columns = waves.degree + 1, coefficients.shape[1]
    rings = max(int(OVERSAMPLING * degree), 36)
    theta, meridians = np.pi * (np.arange(rings) + 0.5) / rings, fft.next_fast_len(2 * rings + 1)
    harmonics = (cartesian_map(waves.degree) @ coefficients).reshape(3, -1, columns).swapaxes(0, 1)
    orders = np.zeros((meridians, rings, 3 * columns), np.complex64)
    orders[np.arange(-degree, degree + 1)] = to_rings(harmonics.reshape(len(harmonics), -1), degree, theta)
    directions = spherical_frame(theta, 2 * np.pi * np.arange(meridians)[:, None] / meridians)[0]
    return directions.reshape(-1, 3), fft.fft(orders, axis=0, overwrite_x=True).reshape(-1, 3, columns)
