"""The six components of moments or fields, electric first, of which the fast engine carries only those in use."""

import numpy as np

from xnfft._forward.operators.dipole_operator import Fields, Wanted
from xnfft._forward.operators.dipole_table import DipoleTable
from xnfft._util.types import Array

MIRROR = np.array([1, 1, 1, -1, -1, -1], dtype=np.float32)


def components_of(dipoles: DipoleTable) -> Array:
    """Those that some element has. The rounding error that turning a vector leaves behind is no component."""
    sizes = np.concatenate([abs(dipoles.electric).max(axis=0), abs(dipoles.magnetic).max(axis=0)])
    return np.flatnonzero(sizes >= 1e-15 * sizes.max())


def kinds_of(components: Array) -> Wanted:
    return bool(components[0] < 3), bool(components[-1] >= 3)


def pack_components(fields: Fields, components: Array) -> Array:
    """An array of shape (point, component)."""
    count = next(field.shape[1] for field in fields if field is not None)
    values = np.zeros((count, len(components)), dtype=complex)
    for column, component in enumerate(components):
        if (field := fields[component // 3]) is not None:
            values[:, column] = field[component % 3]
    return values


def unpack_components(values: Array, components: Array) -> Fields:
    """The reverse of ``pack_components``, with zeros for the other components."""
    rows = np.zeros((6, len(values)), dtype=complex)
    rows[components] = values.T
    electric, magnetic = kinds_of(components)
    return rows[:3] if electric else None, rows[3:] if magnetic else None
