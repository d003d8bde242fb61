"""What the geometry alone says against a box."""

import numpy as np

from xnfft._forward.geometry.surfaces import Box
from xnfft._retrieval.site.sight import flat_axis, some_of
from xnfft._util.types import Array

# Rounded coordinates must not make a box of the scan's own size the larger.
_SLACK = 1.01


def is_larger(box: Box, positions: Array) -> bool:
    """Than the scan: along a side of its planes, or in all."""
    low, high = _bounds(positions)
    if (box.size <= _SLACK * (high - low)).all():
        return False
    axis = flat_axis(positions)
    if axis is None:
        return bool(box.size.max() > _SLACK * (high - low).max())
    return bool(np.delete(box.size > _SLACK * (high - low), axis).any())


def is_beside(box: Box, positions: Array) -> bool:
    """Whether its middle is in front of no part of a flat scan."""
    low, high = _bounds(positions)
    outside = (box.center < low) | (box.center > high)
    return bool(outside.any() and (axis := flat_axis(positions)) is not None and np.delete(outside, axis).any())


def misplacement(box: Box, positions: Array) -> str | None:
    low, high = _bounds(positions)
    if is_larger(box, positions):
        return f"The antenna's box, {_sides(box.size)}, is larger than the scan, {_sides(high - low)}."
    if is_beside(box, positions):
        return (
            f"The antenna's box lies beside the scan: aut_center is {_listed(box.center)} m, and the scan's middle is "
            f"{_listed((low + high) / 2)} m."
        )
    return None


def as_arguments(box: Box) -> str:
    return f"aut_size={_listed(box.size)} m and aut_center={_listed(box.center, 6)} m"


def _bounds(positions: Array) -> tuple[Array, Array]:
    points = some_of(positions)
    return points.min(axis=0), points.max(axis=0)


def _sides(size: Array) -> str:
    return " × ".join(f"{side:.3g}" for side in size) + " m"


def _listed(vector: Array, digits: int = 4) -> str:
    return "(" + ", ".join(f"{value:z.{digits}g}" for value in vector.round(9)) + ")"
