"""Small operations on stacks of vectors, which lie along the last axis, on the host or on a device."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xnfft._solvers.arrays import namespace
from xnfft._solvers.optimize.lbfgs import row_dots
from xnfft._util.types import Array


def real_dots(a: Any, b: Any) -> Any:
    """Re(aᴴ·b) for each pair of complex vectors."""
    first, second = (namespace(own).ascontiguousarray(own).reshape(-1, own.shape[-1]).view(float) for own in (a, b))
    return row_dots(first, second).reshape(a.shape[:-1])


def block_sums(values: Any, parts: list[slice]) -> Array:
    return np.array([float(values[..., part].sum()) for part in parts])


def side_by_side(pieces: list[Any]) -> Any:
    return pieces[0] if len(pieces) == 1 else namespace(pieces[0]).concatenate(pieces, axis=-1)


def by_rows(product: Callable[[Any], Any], stack: Any) -> Any:
    """A product that takes a matrix of rows, on a stack of any shape."""
    image = product(stack.reshape(-1, stack.shape[-1]))
    return image.reshape(*stack.shape[:-1], image.shape[-1])


def plus_identity(matrix: Any, shift: float) -> Any:
    shifted = matrix.copy()
    shifted.reshape(-1)[:: len(matrix) + 1] += shift
    return shifted


def outer_sum(rows: Any) -> Any:
    """Σ row·rowᴴ, through a real symmetric product, which takes half the work."""
    real = namespace(rows).ascontiguousarray(rows).view(float)
    parts = real.T @ real
    return parts[0::2, 0::2] + parts[1::2, 1::2] + 1j * (parts[1::2, 0::2] - parts[0::2, 1::2])
