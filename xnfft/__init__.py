"""Antenna near fields to far fields, with missing or partial phase.

Importing the package registers the ``.nfft`` accessor on xarray datasets. The public names are those in
``__all__``; they are listed in ``__init__.pyi`` and load on first use, which keeps the import quick.
"""

from xnfft._util import interrupts as _interrupts

# Loading xarray takes most of a short command's time, and comes before the command's own first line.
if _interrupts.started_as_command():
    _interrupts.end_process_at_interrupt()

import lazy_loader as _lazy_loader

from xnfft._api import accessor as _accessor  # noqa: F401
from xnfft._version import __version__  # noqa: F401

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
