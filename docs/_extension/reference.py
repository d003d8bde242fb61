"""Directives that write the reference from the code, so that no public name or flag can be left out."""

import argparse
import inspect
import pkgutil
import re
from collections.abc import Iterator
from textwrap import indent
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, NumpyDocstring
from sphinx.util.docutils import SphinxDirective

from xnfft._api.cli.main import build_parser

_STYLE = Config(napoleon_use_rtype=False, napoleon_use_ivar=True, napoleon_use_param=False)


def _signature(item: Any) -> str:
    """Without ``self`` and the annotations, most of which admit numbers, text and quantities alike."""
    if isinstance(item, property) or (inspect.isclass(item) and issubclass(item, BaseException)):
        return ""
    parameters = inspect.signature(item).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def _docstring(item: Any, name: str) -> str:
    if not item.__doc__:
        raise ValueError(f"{name} is public, and has no docstring.")
    # Bars in prose are magnitudes, where reStructuredText would see substitutions.
    text = re.sub(
        r"(``.*?``|^ *(?:>>>|\.\.\.) .*)|\|", lambda match: match[1] or r"\|", item.__doc__, flags=re.MULTILINE
    )
    return str(NumpyDocstring(inspect.cleandoc(text), _STYLE))


def _entry(kind: str, name: str, item: Any) -> str:
    body = _docstring(item, name)
    if kind == "exception":
        body += f"\n\nA subclass of {' and '.join(f'``{base.__name__}``' for base in item.__bases__)}."
    if kind == "class":
        for member, value in vars(item).items():
            if inspect.isfunction(value) and not member.startswith("_") and value.__doc__:
                body += "\n\n" + _entry("method", member, value)
    return f".. py:{kind}:: {name}{_signature(item)}\n\n{indent(body, '   ')}\n\n"


def _heading(text: str) -> str:
    return f"{text}\n{'-' * len(text)}\n\n"


def _kind(item: Any) -> str:
    return "function" if not inspect.isclass(item) else "exception" if issubclass(item, BaseException) else "class"


class Module(SphinxDirective):
    """``public-module:: name``: all in its ``__all__``, but for modules."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        module = pkgutil.resolve_name(self.arguments[0])
        text = f".. py:module:: {module.__name__}\n\n{_docstring(module, module.__name__)}\n\n"
        items = {name: item for name in module.__all__ if not inspect.ismodule(item := getattr(module, name))}
        for kind, title in {"function": "Functions", "class": "Classes", "exception": "Errors and warnings"}.items():
            entries = "".join(_entry(kind, name, item) for name, item in items.items() if _kind(item) == kind)
            text += _heading(title) + entries if entries else ""
        return self.parse_text_to_nodes(text, allow_section_headings=True)


class Accessor(SphinxDirective):
    """``public-accessor:: class prefix``: its methods, under the name by which they are called."""

    required_arguments = 2

    def run(self) -> list[nodes.Node]:
        accessor, prefix = pkgutil.resolve_name(self.arguments[0]), self.arguments[1]
        text = f"{_docstring(accessor, prefix)}\n\n"
        for name, member in inspect.getmembers(accessor):
            if not name.startswith("_"):
                text += _entry("property" if isinstance(member, property) else "method", f"{prefix}.{name}", member)
        return self.parse_text_to_nodes(text)


def _flags(actions: list[argparse.Action]) -> str:
    def spelled(action: argparse.Action) -> str:
        value = "" if action.nargs == 0 else f" {action.metavar or action.dest.upper()}"
        return (", ".join(action.option_strings) + value).strip()

    def meaning(action: argparse.Action) -> str:
        return (action.help or "").replace("*", r"\*") + (f": {', '.join(action.choices)}" if action.choices else "")

    rows = "".join(f"   * - ``{spelled(action)}``\n     - {meaning(action)}\n" for action in actions)
    return f".. list-table::\n   :widths: 35 65\n\n{rows}\n" if rows else ""


class Commands(SphinxDirective):
    """``commands::``: each command with its flags, and once those for reading files."""

    def run(self) -> list[nodes.Node]:
        return self.parse_text_to_nodes("".join(self._sections()), allow_section_headings=True)

    def _sections(self) -> Iterator[str]:
        (commands,) = (a.choices for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
        reading: list[argparse.Action] = []
        for name, parser in commands.items():
            shared = [
                a for group in parser._action_groups if group.title == "reading files" for a in group._group_actions
            ]
            own = [action for action in parser._actions if action not in shared and action.dest != "help"]
            reading = reading or shared
            yield f"{_heading(f'xnfft {name}')}{parser.description}\n\n{_flags(own)}"
        yield f"{_heading('Flags for reading files')}Every command that reads files takes these.\n\n{_flags(reading)}"


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("public-module", Module)
    app.add_directive("public-accessor", Accessor)
    app.add_directive("commands", Commands)
    return {"parallel_read_safe": True}
