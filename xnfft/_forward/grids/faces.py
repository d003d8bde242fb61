"""A preconditioner for dipoles on flat faces, as on a box, whatever the scan.

On one face, AᴴA is nearly a convolution. Its kernel is what comes back from a single dipole in the middle, and
the inverse of its spectrum evens out the directions and polarizations that the scan sees more and less strongly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.grids.layers import ROUNDING
from xnfft._forward.grids.scan import split
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._util.resources import thread_count
from xnfft._util.types import Array

# Of a face's usual gain. Weaker waves are lifted no further, since at the face's edges they leak into strong ones.
_FLOOR = 0.03
# Zeros beside a face, as a share of its width, which keep its opposite edges apart.
_PADDING = 0.25
_MOST_FACES = 6


def find_faces(sources: DipoleSet) -> list[Array] | None:
    """For each face its unknowns, in the shape (kind, row, column); None unless all sources lie on such faces."""
    if sources.patches is None or not np.array_equal(sources.owner, np.arange(sources.count)):
        return None
    normals = np.abs(sources.patches).argmax(axis=1)
    gap = ROUNDING * np.ptp(sources.positions, axis=0).max()
    labels = split(normals, sources.positions[sources.owner, normals], gap)
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    if starts.size > _MOST_FACES:
        return None
    faces = []
    for unknowns in np.split(sources.owner, starts[1:]):
        first, second = np.delete(sources.positions[unknowns], normals[unknowns[0]], axis=1).T
        in_first_row = np.abs(first - first[0]) <= gap
        kinds = np.count_nonzero(in_first_row & (np.abs(second - second[0]) <= gap))
        if unknowns.size % in_first_row.sum() or in_first_row.sum() % kinds:
            return None
        face = unknowns.reshape(-1, in_first_row.sum() // kinds, kinds).transpose(2, 0, 1)
        if not _is_lattice(sources, face, gap):
            return None
        faces.append(face)
    return faces


def _is_lattice(sources: DipoleSet, face: Array, gap: float) -> bool:
    points = sources.positions[face[0]]
    even = all(np.abs(np.diff(points, 2, axis)).max(initial=0) <= gap for axis in (0, 1))
    return even and all(np.ptp(own[face], axis=(1, 2)).max() < ROUNDING for own in (sources.electric, sources.magnetic))


@dataclass(frozen=True, eq=False)
class _Filter:
    """``response`` has the shape (kind, kind, wavenumber, wavenumber)."""

    face: Array
    response: Array

    def __call__(self, unknowns: Array) -> Array:
        images = unknowns[self.face].astype(np.complex64)
        spectra = fft.fft2(images, self.response.shape[2:], workers=thread_count())
        filtered = self.response[:, 0] * spectra[0]
        for kind in range(1, len(spectra)):
            filtered += self.response[:, kind] * spectra[kind]
        return fft.ifft2(filtered, overwrite_x=True, workers=thread_count())[:, : images.shape[1], : images.shape[2]]


class FaceFilters:
    """Roughly (AᴴA + λ)⁻¹, from one product and its adjoint for each kind of dipole on each face."""

    def __init__(self, operator: LinearOperator, faces: list[Array]) -> None:
        self._faces, self._spectra = faces, [np.linalg.eigh(_symbol(operator, face)) for face in faces]
        # Weighted by itself in amplitude, the mean leaves out the waves that do not radiate.
        gains = [np.maximum(gains, 0) for gains, _ in self._spectra]
        self._floors = [_FLOOR * (own.sum() / np.sqrt(own).sum()) ** 2 for own in gains]
        self._built: tuple[float, list[_Filter]] = np.inf, []

    def __call__(self, stack: Array, weight: float) -> Array:
        # A weight below the floors changes nothing, and nor do small steps of it.
        weight = 2.0 ** np.rint(np.log2(max(weight, min(self._floors))))
        built_for, filters = self._built
        if weight != built_for:
            filters = [self._filter(index, weight) for index in range(len(self._faces))]
            self._built = weight, filters
        result = np.empty_like(stack)
        for unknowns, row in zip(stack, result, strict=True):
            for own in filters:
                row[own.face] = own(unknowns)
        return result

    def _filter(self, index: int, weight: float) -> _Filter:
        gains, vectors = self._spectra[index]
        inverse = 1 / (np.maximum(gains, 0) + max(weight, self._floors[index]))
        response = np.einsum("xyam,xybm->abxy", vectors * inverse[..., None, :], vectors.conj())
        return _Filter(self._faces[index], np.ascontiguousarray(response, dtype=np.complex64))


def _symbol(operator: LinearOperator, face: Array) -> Array:
    """The spectrum of AᴴA about the middle of a face, of shape (wavenumber, wavenumber, kind, kind)."""
    kinds, *counts = face.shape
    lags = [np.arange(count) - count // 2 for count in counts]
    # Fejér's window, under which a spectrum stays positive.
    window = np.outer(*(1 - np.abs(own) / (own[-1] + 1) for own in lags))
    sizes = [fft.next_fast_len(int((1 + _PADDING) * count)) for count in counts]
    kernel = np.zeros((*sizes, kinds, kinds), dtype=complex)
    for kind in range(kinds):
        dipole = np.zeros(operator.shape[1], dtype=complex)
        dipole[face[kind, counts[0] // 2, counts[1] // 2]] = 1
        answer = operator.rmatvec(operator.matvec(dipole))[face] * window
        kernel[lags[0][:, None], lags[1], :, kind] = np.moveaxis(answer, 0, -1)
    symbol = fft.fft2(kernel, axes=(0, 1), overwrite_x=True, workers=thread_count())
    return (symbol + symbol.conj().swapaxes(2, 3)) / 2
