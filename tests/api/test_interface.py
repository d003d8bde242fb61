"""The public interface can only grow. After adding to it, record it with: python tests/api/test_interface.py"""

import argparse
import ast
import inspect
import sys
from pathlib import Path

import pytest

import xnfft
from xnfft._api.accessor import Accessor
from xnfft._api.accessor.plots import Plotter
from xnfft._api.cli.main import build_parser
from xnfft._solvers.methods.table import options_of

RECORD = Path(__file__).parents[1] / "data" / "interface.txt"
REQUIRED = " is required"


def signature(item):
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(parameters)).replace("<factory>", "...")


def members(name, owner):
    for member in dir(owner):
        if not member.startswith("_"):
            yield from described(f"{name}.{member}", getattr(owner, member))


def described(name, item):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from described(f"{name}.{member}", getattr(item, member))
    elif inspect.isclass(item) and issubclass(item, BaseException):
        yield from (f"{name} is caught as {base.__name__}" for base in item.__mro__[1:-3])
        yield name
    else:
        yield name + (signature(item) if callable(item) else "")
        if inspect.isclass(item):
            yield from members(name, item)


def flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, subparser in action.choices.items():
                yield from flags(f"{name} {command}", subparser)
            continue
        for flag in action.option_strings or [action.metavar]:
            takes_value = action.option_strings and action.nargs != 0
            yield from (
                f"{name} {flag} {value}".strip() for value in action.choices or ["VALUE" if takes_value else ""]
            )
            if action.required:
                yield f"{name} {flag}{REQUIRED}"


def method(name):
    keywords = [inspect.Parameter(option, inspect.Parameter.KEYWORD_ONLY, default=None) for option in options_of(name)]
    return f"method {name}{inspect.Signature(keywords)}"


def interface():
    """One line for each fact that a program may rely on."""
    return [
        *described("xnfft", xnfft),
        *members("Dataset.nfft", Accessor),
        *members("Dataset.nfft.plot", Plotter),
        *map(method, xnfft.methods()),
        *flags("$ xnfft", build_parser()),
    ]


def parsed(arguments):
    """The positional names in order, each name's default or None, and which of * and ** there are."""
    tree = ast.parse(f"def f({arguments}: pass").body[0].args
    positional = [argument.arg for argument in tree.args]
    names = positional + [argument.arg for argument in tree.kwonlyargs]
    defaults = [None] * (len(positional) - len(tree.defaults)) + tree.defaults + tree.kw_defaults
    stars = {star for star, present in (("*", tree.vararg), ("**", tree.kwarg)) if present}
    return positional, {name: d and ast.unparse(d) for name, d in zip(names, defaults, strict=True)}, stars


def accepts_old_calls(old, new):
    (old_order, old_defaults, old_stars), (order, defaults, stars) = parsed(old), parsed(new)
    return (
        (order if "*" in old_stars else order[: len(old_order)]) == old_order
        and old_stars <= stars
        and all(name in defaults and value in (None, defaults[name]) for name, value in old_defaults.items())
        and all(value is not None for name, value in defaults.items() if name not in old_defaults)
    )


def breaks(recorded, current):
    old, new = (dict(line.partition("(")[::2] for line in lines) for lines in (recorded, current))
    commands = {tuple(name.split()[:3]) for name in old}
    found = [f"removed: {name}" for name in old.keys() - new.keys() if not name.endswith(REQUIRED)]
    found += [f"new: {n}" for n in new.keys() - old.keys() if n.endswith(REQUIRED) and tuple(n.split()[:3]) in commands]
    for name in old.keys() & new.keys():
        if old[name] != new[name] and not (old[name] and new[name] and accepts_old_calls(old[name], new[name])):
            found.append(f"changed: {name}({old[name]} to ({new[name]}")
    return sorted(found)


def test_the_recorded_interface_is_still_there():
    recorded = RECORD.read_text(encoding="utf-8").splitlines()
    assert "xnfft.methods()" in recorded
    assert breaks(recorded, interface()) == []


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("f(a, b=1, d=3, *, c=2, e=4, **more)", False),
        ("f(a=0, b=1, c=2, **more)", False),
        ("g(a, b=1, *, c=2, **more)", True),
        ("f", True),
        ("f(x, b=1, *, c=2, **more)", True),
        ("f(a, d=3, b=1, *, c=2, **more)", True),
        ("f(a, *, b=1, c=2, **more)", True),
        ("f(a, b=5, *, c=2, **more)", True),
        ("f(a, b, *, c=2, **more)", True),
        ("f(a, b=1, *, c=2, d, **more)", True),
        ("f(a, b=1, **more)", True),
        ("f(a, b=1, *, c=2)", True),
    ],
)
def test_a_broken_signature_is_seen(new, broken):
    assert bool(breaks(["f(a, b=1, *, c=2, **more)"], [new])) == broken


def test_a_broken_flag_is_seen():
    old = ["$ xnfft go --seed VALUE", "$ xnfft go -o VALUE", "$ xnfft go -o is required"]
    assert not breaks(old, [*old[:2], "$ xnfft go --fast", "$ xnfft stop FILE is required"])
    assert breaks(old, old[1:]) == ["removed: $ xnfft go --seed VALUE"]
    assert breaks(old, [*old, "$ xnfft go --seed is required"])


if __name__ == "__main__":
    if "--force" not in sys.argv and (found := breaks(RECORD.read_text(encoding="utf-8").splitlines(), interface())):
        sys.exit("\n".join([*found, "These would break programs. If they were never released, add --force."]))
    RECORD.write_text("".join(f"{line}\n" for line in interface()), encoding="utf-8")
