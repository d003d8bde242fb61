"""The ``methods=`` argument of a study."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from xnfft._solvers.methods.table import check_method, options_of
from xnfft._solvers.optimize.formulation import Formulation
from xnfft._util.errors import InputError, check_choice


class Entrant(NamedTuple):
    label: str
    method: Any
    arguments: dict[str, Any]


def entrants(methods: Any, common: Mapping[str, Any], general: Collection[str]) -> list[Entrant]:
    """Each method gets the common options that it takes, and the ``general`` arguments, which any method takes."""
    if isinstance(methods, str | Formulation):
        methods = [methods]
    if not isinstance(methods, Iterable) or not (methods := methods if isinstance(methods, Mapping) else list(methods)):
        raise InputError(f"methods must be a list of names from xnfft.methods(), or a dict of labels; got {methods!r}.")
    found = []
    for label, entry in methods.items() if isinstance(methods, Mapping) else ((entry, entry) for entry in methods):
        own = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
        method = own.pop("method", label)
        known = {*options_of(method), *general}
        arguments = {name: value for name, value in common.items() if name in known} | own
        check_method(method, {name: value for name, value in arguments.items() if name not in general})
        found.append(Entrant(str(label), method, arguments))
    taken = sorted({*general, *(name for entrant in found for name in options_of(entrant.method))})
    for name in common:
        check_choice(name, taken, "argument")
    if len({entrant.label for entrant in found}) < len(found):
        raise InputError("methods repeats a name. To run one twice, give a dict of labels and their arguments.")
    return found
