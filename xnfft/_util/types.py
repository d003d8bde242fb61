"""Type aliases and physical constants."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class Operator(Protocol):
    """A linear map: a dense or sparse matrix, or a ``scipy.sparse.linalg.LinearOperator``."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __matmul__(self, other: Any, /) -> Any: ...


class Quantity(Protocol):
    """A pint quantity, of any registry."""

    def m_as(self, units: Any, /) -> Any: ...


class Labelled(Protocol):
    """An ``xarray.DataArray``, whose attribute ``units`` counts."""

    @property
    def attrs(self) -> dict[Any, Any]: ...

    @property
    def values(self) -> Array: ...


# Numbers in SI units (angles in degrees), or values that bring their unit, such as the text "2.4 GHz".
# None leaves an optional argument out.
Measure: TypeAlias = float | str | np.number[Any] | Array | Quantity | Labelled | Sequence["Measure"] | None

SPEED_OF_LIGHT = 299_792_458.0
WAVE_IMPEDANCE = 376.730313412
