"""Far fields of dipoles on flat faces, quickly and to three digits, which is enough to measure errors."""

from functools import reduce
from operator import iadd

import numpy as np

from xnfft._forward.geometry.directions import spherical_frame
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.series import FourierSeries
from xnfft._forward.operators.fast.sharing import in_order
from xnfft._util.types import Array

_ACCURACY = Accuracy(1e-3, np.float32)
_ENTRIES_AT_ONCE = 2**22


def face_far_field(
    sources: DipoleSet, faces: list[Array], coefficients: Array, k: float, theta: Array, phi: Array
) -> Array:
    """The θ and φ components, of shape (2, *angles, *columns). A face's spectrum is a Fourier series."""
    frame = spherical_frame(theta, phi)
    radial, polar, azimuthal = (vectors.reshape(-1, 3) for vectors in frame)
    columns = coefficients.reshape(len(coefficients), -1)

    def of_face(face: Array) -> Array:
        kinds, *counts = face.shape
        points = sources.positions[face[0]]
        spans = np.array([points[-1, 0], points[0, -1]]) - points[0, 0]
        steps = spans / np.maximum(np.array(counts) - 1, 1)[:, None]
        series = FourierSeries(tuple(counts), k * steps @ radial.T, _ACCURACY)
        electric, magnetic = (moments[face[:, 0, 0]].T for moments in (sources.electric, sources.magnetic))
        readings = np.stack([polar @ electric + azimuthal @ magnetic, azimuthal @ electric - polar @ magnetic], axis=1)
        readings = readings.astype(np.float32)
        field = np.empty((len(radial), 2, columns.shape[1]), np.complex64)
        step = max(1, _ENTRIES_AT_ONCE // max(face.size, kinds * len(radial)))
        for start in range(0, columns.shape[1], step):
            images = columns[face.transpose(1, 2, 0), start : start + step]
            spectra = series.forward(images.reshape(*counts, -1)).reshape(len(radial), kinds, -1)
            field[:, :, start : start + step] = (readings @ spectra.view(np.float32)).view(np.complex64)
        field *= np.exp(1j * k * radial @ points[counts[0] // 2, counts[1] // 2]).astype(np.complex64)[:, None, None]
        return field

    field = reduce(iadd, in_order(of_face, faces))
    return field.swapaxes(0, 1).reshape(2, *frame[0].shape[:-1], *coefficients.shape[1:])
