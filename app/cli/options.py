"""From the command line, options files and PETSC_OPTIONS to one set of checked options."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fracplateau.cli import option_files, values
from fracplateau.cli.flags import COMMANDS, DEFAULT_FOLDER, FLAGS, GROUPS
from fracplateau.errors import InputError

_FLAG = re.compile(r"(?:--?|[–—−])([A-Za-z][\w-]*)(?:=(.*))?", re.DOTALL)
# `-x` and `-x-y` look like flags, but are terms of an expression.
_TERMS = re.compile(r"(?:[-–−](?:[xyre]|pi|\d+))+")


@dataclass(frozen=True)
class Entry:
    """A flag as it was typed. `place` starts its messages, and is empty for the command line."""

    name: str
    text: str | None
    place: str


@dataclass
class Options:
    """A command with its flags: ours as `values`, and all others, presumably PETSc's, as `foreign`."""

    command: str = ""
    operand: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    entries: dict[str, Entry] = field(default_factory=dict)
    foreign: dict[str, Entry] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.values.get("o", Path(DEFAULT_FOLDER))

    def given(self, group: str) -> dict[str, Any]:
        """The values of the flags of one group that were given."""
        return {flag.name: self.values[flag.name] for flag in GROUPS[group] if flag.name in self.values}

    def refuse(self, names: Collection[str], reason: str) -> None:
        """Raise if any of these flags was given."""
        for name, entry in self.entries.items():
            if name in names:
                raise InputError(f"{entry.place}-{name} {reason}")


def parse(arguments: Sequence[str], environment: str = "") -> Options:
    """`environment` is PETSC_OPTIONS. The command line wins over it, and each wins over its files."""
    words: list[str] = []
    typed = list(_scan(arguments, "", words))
    place = "PETSC_OPTIONS: "
    inherited = [
        entry for line in environment.splitlines() for entry in _scan(option_files.split(line, place), place)
    ]
    options = _command(words)
    allowed = COMMANDS[options.command].flags if options.command else set(FLAGS)
    for entry in (*_with_files(inherited), *_with_files(typed)):
        if entry.name not in FLAGS:
            options.foreign[entry.name] = entry
        elif entry.name in allowed:
            options.values[entry.name] = _convert(entry)
            options.entries[entry.name] = entry
        elif not entry.place:
            # One file may serve `mesh`, `solve` and `critical`, so only the command line is held to this.
            takers = ", ".join(name for name, command in COMMANDS.items() if entry.name in command.flags)
            raise InputError(f"-{entry.name} is not a flag of `{options.command}`, but of: {takers}")
    return options


def suggestion(word: str, candidates: Collection[str], prefix: str = "") -> str:
    """`; did you mean ...?`, or nothing if no candidate is near."""
    nearest = difflib.get_close_matches(word.lower(), sorted(candidates), 1)
    return f"; did you mean {prefix}{nearest[0]}?" if nearest else ""


def _command(words: list[str]) -> Options:
    if not words or words[0] == "help":
        topic = words[1] if words[1:] and words[1] in COMMANDS else ""
        return Options(topic, values={"help": True} if words else {})
    name, *operands = words
    if name not in COMMANDS:
        hint = suggestion(name, COMMANDS) or f"; the commands are {', '.join(COMMANDS)}"
        raise InputError(f"unknown command {name!r}{hint}")
    if extra := operands[bool(COMMANDS[name].operand) :]:
        raise _stray(extra[0], "")
    return Options(name, operands[0] if operands else None)


def _stray(word: str, place: str) -> InputError:
    name = word.partition("=")[0]
    hint = f"write -{name} and then its value" if name in FLAGS else "put quotes round a value with spaces"
    return InputError(f"{place}{word[:40]!r} is neither a flag nor a flag's value; {hint}")


def _as_flag(word: str) -> tuple[str, str | None] | None:
    match = _FLAG.fullmatch(word)
    if not match or _TERMS.fullmatch(word):
        return None
    name = match[1].replace("-", "_").lower()  # PETSc ignores letter case too
    return name, match[2]


def _scan(words: Sequence[str], place: str, operands: list[str] | None = None) -> Iterator[Entry]:
    """Pair flags with their values. Other words go to `operands`, or are an error without it."""
    pending = list(reversed(words))

    def value_follows() -> bool:
        return bool(pending) and _as_flag(pending[-1]) is None

    while pending:
        word = pending.pop()
        parsed = _as_flag(word)
        if parsed is None:
            if operands is None:
                raise _stray(word, place)
            operands.append(word)
            continue
        name, text = parsed
        if word == "-h":
            name = "help"
        flag = FLAGS.get(name)
        if text is None and value_follows():
            if flag and not flag.placeholder:
                text = pending.pop() if pending[-1].lower() in values.BOOLEANS else None
            elif operands != [] or flag or pending[-1] not in COMMANDS:
                text = pending.pop()
        if flag and flag.spaces and text is None and pending and pending[-1].lstrip("-") not in FLAGS:
            # `-g -z` is better answered as a bad expression than as a missing one.
            text = None if "_" in pending[-1] else pending.pop()
        while flag and flag.spaces and text is not None and value_follows():
            text += " " + pending.pop()
        yield Entry(name, text, place)


def _with_files(entries: Sequence[Entry], parents: tuple[Path, ...] = ()) -> Iterator[Entry]:
    for entry in entries:
        if entry.name == "options_file":
            path = _convert(entry)
            lines = option_files.read_lines(path)
            if path.resolve() in parents:
                raise InputError(f"{entry.place}the options file {path} includes itself")
            inner = [found for place, words in lines for found in _scan(words, place)]
            yield from _with_files(inner, (*parents, path.resolve()))
    yield from (entry for entry in entries if entry.name != "options_file")


def _convert(entry: Entry) -> Any:
    flag = FLAGS[entry.name]
    if not entry.text or entry.text.isspace():
        if flag.placeholder:
            raise InputError(f"{entry.place}-{flag.name} needs a value: -{flag.name} {flag.placeholder}")
        return True
    try:
        return flag.convert(entry.text)
    except ValueError as error:
        raise InputError(f"{entry.place}-{flag.name} {entry.text[:60]}: {error}") from None
