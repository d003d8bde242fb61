"""Messages of the library, with its arguments spelled as flags."""

import ast
import re
import shlex
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

# A word that is no part of a path, a flag, a call or quoted text.
_WORD = re.compile(r"(?<![^\s(])[a-z][a-z_]*(?![\w/(-]|\.\w)")
_BARE_VALUE = re.compile(
    r"(?:xnfft\.)?[A-Z]\w*\((?:[^()]|\([^()]*\))*\)|\.\.\.|…|[-+]?[\d.]*\d(?:e[-+]?\d+)?(?: [kMGT]?Hz)?"
)
_SUBJECT = re.compile(r" (must|is|has|holds|needs)\b")
_CLOSERS = {"'": "'", '"': '"', "(": ")", "[": "]", "{": "}"}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_flags(message: str, names: Collection[str], given: Collection[str] = ()) -> str:
    """``units={'length': 'mm'}`` becomes ``--units length=mm``, if "units" is among the names.

    A name without an underscore or an equals sign may be a plain word. It counts only as the subject of the message,
    and only if the user has ``given`` it.
    """
    pieces, done = [], 0
    for match in _WORD.finditer(message):
        name, end = match[0], match.end()
        if name not in names or match.start() < done:
            continue
        if message.startswith("=", end):
            spelled, length = _assignment(name, message[end + 1 :])
            end += 1 + length
        elif "_" in name or (match.start() == 0 and name in given and _SUBJECT.match(message, end)):
            spelled = flag(name)
        else:
            continue
        pieces += [message[done : match.start()], spelled]
        done = end
    return "".join(pieces) + message[done:]


def _assignment(name: str, rest: str) -> tuple[str, int]:
    """The flag with the value that ``rest`` begins with, and how much of ``rest`` that takes."""
    for source in _literals(rest):
        with suppress(ValueError, SyntaxError, TypeError):
            value = ast.literal_eval(source.replace("…", "..."))
            if isinstance(value, bool):
                return flag(name if value else f"no_{name}"), len(source)
            if (name, value) == ("coherent_dims", ""):
                return "--magnitudes-only", len(source)
            return f"{flag(name)} {shlex.quote(_typed(value))}", len(source)
    if bare := _BARE_VALUE.match(rest):
        is_object = bare[0].endswith(")")
        return flag(name) if is_object else f"{flag(name)} {_typed(bare[0])}", bare.end()
    return flag(name) + (" " if rest[:1].isalnum() or rest[:1] in _CLOSERS else ""), 0


def _literals(text: str) -> Iterator[str]:
    """The beginnings of a text that may be a Python value, shortest first."""
    if closer := _CLOSERS.get(text[:1]):
        yield from (text[: end + 1] for end in range(1, len(text)) if text[end] == closer)
    yield from re.findall(r"^(?:True|False)\b", text)


def _typed(value: Any, separator: str = ",") -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={_typed(item, ':')}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return separator.join(_typed(item, ":") for item in value)
    return {None: "", ...: "..."}.get(value, re.sub(r"^([-+.\d]+) (?=\S+$)", r"\1", str(value)))
