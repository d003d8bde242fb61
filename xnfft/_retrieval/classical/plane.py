"""The plane-wave spectrum."""

from itertools import product

import numpy as np
from scipy import fft

from xnfft._forward.geometry.coverage import BlindCones, joined_cones
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._retrieval.classical.expansion import OVERSAMPLING, Expansion, alias_cones, extent
from xnfft._retrieval.classical.grid import Grid
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

# A probe's response is held at its value in this direction, beyond which the waves graze or decay.
_LAST_SINE = np.sin(np.radians(85.0))
# Relative to its response along the normal: where a probe counts as blind, and the damping of its inverse.
_BLIND, _DAMPING = 0.1, 0.02
# In wavelengths: how far beyond the scan a corrected field is kept.
_MARGIN = 8.0
_DEPTHS = 32
_BYTES_PER_POINT = 4000


class PlaneWaves(Expansion):
    """The tangential E on the plane, stored as the magnetic currents 2·E × z.

    Notes
    -----
    Their far field is (jk/2π)·u × (∫E·exp(jk u·r) dA × z), which is the textbook's sum, term by term. The probe is
    undone for each plane wave. Steps of more than half a wavelength are interpolated, so that no grating lobe appears.
    """

    def __init__(self, grid: Grid, table: Array) -> None:
        self.grid, k, sizes = grid, grid.k, np.array(grid.shape[1:])
        self._finer = np.ceil(0.98 * k * grid.steps / np.pi).astype(int)
        pointlike = not any(p.offsets.any() or p.magnetic.any() or p.electric[:, 2].any() for p in grid.probes)
        margins = np.ceil(_MARGIN * 2 * np.pi / k / grid.steps).astype(int) * (not pointlike or self._finer.max() > 1)
        # An odd count has no wave that could travel either way.
        self._margins, self._sizes = margins, (sizes + 2 * margins) | margins.any()
        self._steps = grid.steps / self._finer
        what = f"A plane of {' × '.join(f'{side:.0f}' for side in sizes * grid.steps * k / (2 * np.pi))} wavelengths"
        count = np.prod(self._sizes * self._finer, dtype=float)
        check_memory(_BYTES_PER_POINT * count, what, "Check the units of the frequency and of x, y and z.")
        starts = np.array([grid.u[0], grid.v[0]]) - margins * grid.steps
        self._lines = [
            a + b * np.arange(c) for a, b, c in zip(starts, self._steps, self._sizes * self._finer, strict=True)
        ]
        points = np.stack(np.broadcast_arrays(self._lines[0][:, None], self._lines[1], 0.0), axis=-1).reshape(-1, 3)
        magnetic = np.repeat([(0.0, -1, 0), (1, 0, 0)], len(points), axis=0)
        patches = np.tile((0, 0, self._steps.prod()), (len(magnetic), 1))
        owner = np.arange(len(magnetic))
        self.basis = DipoleSet(np.vstack([points, points]), 0 * magnetic, magnetic, owner, owner.size, patches)
        self._inverse, self._reach = self._undo_probe(_sines(self._sizes, grid.steps, k))

        radii = np.linalg.norm(_sines(sizes, grid.steps, k), axis=-1)
        # The waves that decay, or if the steps hold too few of these, the steepest.
        outer = radii >= min(max(1.0, float(np.median(radii))), np.quantile(radii, 0.9))
        self.residual, self.share = fft.ifft2(fft.fft2(table) * outer), float(outer.mean())

    def _undo_probe(self, sines: Array) -> tuple[Array, float]:
        """From the ports to Ex and Ey, for each wave; and the angle from the normal up to which the probe sees."""
        radii = np.linalg.norm(sines, axis=-1).reshape(-1)
        lateral = sines.reshape(-1, 2) * (_LAST_SINE / np.maximum(radii, _LAST_SINE))[:, None]
        directions = np.column_stack([lateral, np.sqrt(1 - np.sum(lateral**2, axis=1))])
        patterns = np.stack([probe.pattern(self.grid.k, -directions) for probe in self.grid.probes], axis=1)
        response = patterns[..., :2] - patterns[..., 2:] * (lateral / directions[:, 2:])[:, None]
        adjoint = response.conj().swapaxes(1, 2)
        gram = adjoint @ response
        scale = gram[0].trace().real / 2
        damped = np.linalg.inv(gram + _DAMPING**2 * scale * np.eye(2))
        # A second step takes back the damping wherever the probe sees.
        inverse = (np.eye(2) + _DAMPING**2 * scale * damped) @ damped @ adjoint
        blind = np.linalg.eigvalsh(gram)[:, 0] < _BLIND**2 * scale
        return inverse.reshape(*sines.shape[:2], 2, -1), float(np.arcsin(min(radii[blind].min(initial=1), 1)))

    def coefficients(self, tables: Array) -> Array:
        after = self._sizes - self._margins - tables.shape[1:3]
        spectra = fft.fft2(np.pad(tables, ((0, 0), *zip(self._margins, after, strict=True), (0, 0))), axes=(1, 2))
        finer = np.zeros((*self._sizes * self._finer, 2, tables.shape[-1]), dtype=complex)
        finer[np.ix_(*(np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in self._sizes))] = self._inverse @ np.moveaxis(
            spectra, 0, 2
        )
        fields = np.moveaxis(fft.ifft2(finer, axes=(0, 1), overwrite_x=True), 2, 0)
        return self.grid.k * self.grid.steps.prod() / (2j * np.pi) * fields.reshape(-1, tables.shape[-1])

    def radiate(self, coefficients: Array) -> tuple[Array, Array]:
        """Up to a phase in each direction."""
        counts = self._sizes * self._finer
        sizes = np.array([fft.next_fast_len(max(int(OVERSAMPLING * count), 64)) for count in counts])
        sines = _sines(sizes, self._steps, self.grid.k)
        visible = np.sum(sines**2, axis=-1) < 1
        images = coefficients.astype(np.complex64).reshape(2, *counts, -1)
        first, second = (fft.fft2(image, tuple(sizes), axes=(0, 1))[visible] for image in images)
        x, y = sines[visible].T[..., None].astype(np.float32)
        z = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
        return np.hstack([x, y, z]), np.stack([-z * first, -z * second, x * first + y * second], axis=1)

    def outline(self, table: Array) -> Array:
        """The aperture lies at the origin, or deeper if the field, traced back, is sharper there."""
        grid, sizes = self.grid, 2 * np.array(self.grid.shape[1:])
        squares = 1 - np.sum(_sines(sizes, grid.steps, grid.k) ** 2, axis=-1)
        spectra = fft.fft2(np.pad(table, ((0, 0), *((n // 4, n // 2 - n // 4) for n in sizes)))) * (squares > 0)

        def powers(depth: float) -> Array:
            return np.sum(
                np.abs(fft.ifft2(spectra * np.exp(1j * grid.k * depth * np.sqrt(np.abs(squares))))) ** 2, axis=0
            )

        depths = np.geomspace(np.pi / grid.k, np.max(sizes * grid.steps), _DEPTHS)
        depth = max(
            depths[np.argmax([np.sum(powers(own) ** 2) for own in depths])], -grid.surface.local(np.zeros(3))[2]
        )
        lines = (
            line[0] + step * (np.arange(n) - n // 4)
            for line, step, n in zip((grid.u, grid.v), grid.steps, sizes, strict=True)
        )
        ends = [extent(line, powers(depth).sum(axis=1 - axis)) for axis, line in enumerate(lines)]
        return np.array(list(product(*ends, [-depth])))

    def blind(self, outline: Array) -> BlindCones:
        cones = [alias_cones(self.grid, axis, axis, outline) for axis in (0, 1)]
        cones.append(BlindCones(-np.eye(3)[2:], np.array([np.pi - self._reach])))
        return joined_cones(*cones)


def _sines(sizes: Array, steps: Array, k: float) -> Array:
    """The x and y of the direction of the wave in each bin of an FFT."""
    lines = (-2 * np.pi / k * fft.fftfreq(size, step) for size, step in zip(sizes, steps, strict=True))
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
