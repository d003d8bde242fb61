"""One solver code for NumPy and CuPy: the array chooses the library."""

from contextlib import nullcontext
from importlib import import_module
from typing import Any

import numpy as np
from scipy import linalg

from xnfft._util.errors import require
from xnfft._util.types import Array


def _on_device(array: object) -> bool:
    return hasattr(type(array), "__cuda_array_interface__")


def namespace(array: object) -> Any:
    """The module whose functions keep this array where it is."""
    return import_module("cupy") if _on_device(array) else np


def to_host(array: Any) -> Array:
    return array.get() if _on_device(array) else np.asarray(array)


def to_device(array: Any, device: str) -> Any:
    return to_host(array) if device == "cpu" else require("cupy", "gpu", 'device="cuda"').asarray(array)


def beside(array: Array, other: Any) -> Any:
    """A host array, moved to where another one is."""
    return namespace(other).asarray(array)


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Unit variance. Drawn on the host, so that a seed means the same on every device."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def cholesky(matrix: Any) -> Any:
    """The lower factor, or None if the matrix is not positive definite."""
    xp = namespace(matrix)
    # Unless it is told to raise, CuPy gives a wrong factor that may look sound.
    strictly = import_module("cupyx").errstate(linalg="raise") if _on_device(matrix) else nullcontext()
    try:
        with strictly:
            factor = xp.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    # A matrix that holds NaN can pass without an error.
    return factor if bool(xp.isfinite(factor.diagonal()).all()) else None


def solve_lower(factor: Any, right: Any, *, adjoint: bool = False) -> Any:
    """L⁻¹·right, or L⁻ᴴ·right."""
    library = import_module("cupyx.scipy.linalg") if _on_device(factor) else linalg
    if adjoint and factor.dtype.kind == "c":
        return library.solve_triangular(factor, right.conj(), lower=True, trans=1, check_finite=False).conj()
    return library.solve_triangular(factor, right, lower=True, trans=int(adjoint), check_finite=False)
