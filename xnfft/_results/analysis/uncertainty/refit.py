"""What a small error of the samples does to a solution's sources."""

from functools import cached_property
from typing import cast

import numpy as np
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.transform import Rotation

from xnfft._datasets.campaign import Campaign
from xnfft._forward.geometry.directions import normalized, tangents_of
from xnfft._forward.geometry.scan_surfaces import scan_surfaces
from xnfft._forward.operators.basis import Engine, outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.engines import build_operator, choose_engine
from xnfft._forward.probes.receivers import receivers_for
from xnfft._instrument.bench import Bench, Model
from xnfft._instrument.table import TERMS
from xnfft._results.analysis.sky import SolutionSky
from xnfft._solvers.problem import Block, Problem
from xnfft._solvers.terms import Shared, View
from xnfft._util.types import Array, Operator

# Differences of readings a tenth of a radian apart need readings that are good to five digits.
_STEP, _ACCURACY = 0.1, 1e-6
# The refit ends when its gradient has fallen to this share, which gives the changes of the figures to about a tenth.
_CONVERGED, _MOST_STEPS = 1e-3, 150
_POWER_STEPS = 8
# Functions that are weaker than this over the samples are not there, such as z on one plane.
_INDEPENDENT = 0.02


class Refit:
    """The antenna as an ideal probe reads it in a scan, and the fit linearised there, with each group's phase free.

    ``regularization`` is the solution's, in dB. Vectors have the shape (sample, 3).
    """

    def __init__(self, sky: SolutionSky, campaign: Campaign, index: int, regularization: float) -> None:
        self._radiation, self._campaign = sky.radiation, campaign
        self.frequency, self._regularization = sky.frequency, regularization
        self.center = outline_of(self._radiation.bases).mean(axis=0)
        self.present = campaign.present(index)
        self._groups = np.unique(campaign.groups[index, self.present], return_inverse=True)[1]
        self.k = sky.radiation.radiator.k
        self.positions = campaign.sampling.positions[self.present]
        self.polarizations = campaign.sampling.polarizations[self.present]
        self.times = campaign.times[np.unravel_index(np.flatnonzero(self.present), campaign.sampling.shape)[0]]

    @cached_property
    def normals(self) -> Array:
        """Along the probe's axis, which is taken to be the scan's normal unless it was recorded."""
        if (boresights := self._campaign.sampling.boresights) is not None:
            return boresights[self.present]
        return -scan_surfaces(self.positions, self.center).normals

    @cached_property
    def across(self) -> Array:
        """The probe's other polarization."""
        vectors = np.cross(self.normals, self.polarizations)
        return normalized(np.where(vectors.any(axis=1, keepdims=True), vectors, tangents_of(self.normals)[0]))

    def _receivers(self, positions: Array, polarizations: Array) -> DipoleSet:
        count = len(positions)
        sampling = self._campaign.sampling._replace(
            shape=(count, 1, 1), positions=positions, polarizations=polarizations, boresights=None
        )
        return receivers_for(sampling, None, self.frequency, np.ones(count, dtype=bool), self._campaign.unit)

    def read(self, shift: Array | float = 0.0, polarizations: Array | None = None) -> Array:
        receivers = self._receivers(
            self.positions + shift, self.polarizations if polarizations is None else polarizations
        )
        engine = choose_engine(self._radiation.bases, receivers, self.k, Engine(accuracy=_ACCURACY), once=True)
        return build_operator(self._radiation.bases, receivers, self.k, engine) @ self._radiation.coefficients

    @cached_property
    def signal(self) -> Array:
        return self.read()

    def derivatives(self, directions: Array) -> tuple[Array, Array]:
        """The first and second derivatives of the signal as the probe moves."""
        step = _STEP / self.k
        ahead, behind = self.read(step * directions), self.read(-step * directions)
        return (ahead - behind) / (2 * step), (ahead + behind - 2 * self.signal) / step**2

    def moved(self, unknowns: Array, shifts: Array, rotations: Array) -> Array:
        return self.read(shifts, Rotation.from_rotvec(rotations).apply(self.polarizations))

    def changes(self, term: str, sizes: tuple[float, ...]) -> list[tuple[Shared, Array]]:
        """The parts of one of the calibration's terms, each with a column for one stated size of each unknown."""
        problem = Problem([Block(self._operator)], self.signal, self._groups)
        # The terms ask a set-up for no more than this has, short of a fit.
        own, ones = TERMS[term](Bench(self._campaign, [cast(Model, self)], problem), sizes), np.ones(self.signal.size)
        view = View(self.signal, self.signal, ones, ones, 0 * ones, ones > 0, 1.0, lambda: ones, lambda: self._gradient)
        parts = [part for part in (*own.parts(), *own.unseen()) if isinstance(part, Shared) and part.stated]
        return [(part, cast(float, part.stated) * part.changes(view).T) for part in parts]

    @cached_property
    def _gradient(self) -> Array:
        return np.array([self.derivatives(axis)[0] for axis in np.eye(3)])

    def smooth(self, degree: int) -> Array:
        """Polynomials over the scan, as columns whose squares add up to 1 on average."""
        offsets = self.positions - self.positions.mean(axis=0)
        x = np.column_stack([np.ones(len(offsets)), offsets / np.abs(offsets).max()])
        return even_modes(x if degree == 1 else (x[:, :, None] * x[:, None]).reshape(len(x), -1))

    @cached_property
    def _operator(self) -> Operator:
        return build_operator(
            self._radiation.bases, self._receivers(self.positions, self.polarizations), self.k, Engine()
        )

    def _adjoint(self, samples: Array) -> Array:
        if isinstance(self._operator, np.ndarray):
            return (samples.conj().T @ self._operator).conj().T
        return aslinearoperator(self._operator).H @ samples

    @cached_property
    def _weight(self) -> float:
        samples = self.signal[:, None]
        for _ in range(_POWER_STEPS):
            samples = self._operator @ self._adjoint(samples / np.linalg.norm(samples))
        return float(np.linalg.norm(samples) * 10 ** (self._regularization / 10))

    def _observable(self, changes: Array) -> Array:
        """Without what a turn of each group's phase explains."""
        overlaps = np.zeros((self._groups.max() + 1, changes.shape[1]))
        np.add.at(overlaps, self._groups, (self.signal.conj()[:, None] * changes).imag)
        energies = np.bincount(self._groups, np.abs(self.signal) ** 2) + 1e-300
        return changes - 1j * self.signal[:, None] * (overlaps / energies[:, None])[self._groups]

    def sources(self, changes: Array) -> Array:
        """The changes of the coefficients for columns of changes of the samples, by conjugate gradients."""
        left = self._adjoint(self._observable(changes))
        found, direction, size = np.zeros_like(left), left.copy(), _dots(left, left)
        goal = _CONVERGED**2 * size
        for _ in range(_MOST_STEPS):
            if not (busy := np.flatnonzero(size > goal)).size:
                break
            own = direction[:, busy]
            curved = self._adjoint(self._observable(self._operator @ own)) + self._weight * own
            length = size[busy] / _dots(own, curved)
            found[:, busy] += length * own
            left[:, busy] -= length * curved
            before, size[busy] = size[busy], _dots(left[:, busy], left[:, busy])
            direction[:, busy] = left[:, busy] + size[busy] / before * own
        return found


def even_modes(functions: Array) -> Array:
    """Orthogonal columns of equal size that span some functions, and whose squares add up to 1 on average."""
    modes, sizes, _ = np.linalg.svd(functions, full_matrices=False)
    modes = modes[:, sizes > _INDEPENDENT * sizes[0]]
    return modes * np.sqrt(modes.shape[0] / modes.shape[1])


def _dots(first: Array, second: Array) -> Array:
    return np.sum(first.conj() * second, axis=0).real
