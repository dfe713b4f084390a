"""From the text of a flag's value to the value. A ValueError's message says what to type instead."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path

Point = tuple[float, ...]


def number(text: str) -> float:
    text = text.strip().replace("−", "-")
    if re.fullmatch(r"[-+]?\d*,\d*([eE][-+]?\d+)?", text):
        raise ValueError(f"write the decimal comma as a point, {text.replace(',', '.')}")
    numerator, slash, denominator = text.partition("/")
    try:
        value = float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{text[:40]!r} is not a number") from None
    if not math.isfinite(value):
        raise ValueError("the number must be finite")
    return value


def positive(text: str) -> float:
    value = number(text)
    if value <= 0:
        raise ValueError("it must be positive")
    return value


def whole(minimum: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        # "1.000" and "1,000" mean a thousand to some and one to others.
        if "," in text or re.fullmatch(r"\d+\.\d{3}", text):
            raise ValueError("write a whole number without separators")
        value = number(text)
        if value != int(value) or value < minimum:
            raise ValueError(f"it must be a whole number, {minimum} or more")
        return int(value)

    return convert


def counts(text: str) -> tuple[int, ...]:
    return tuple(map(whole(1), _items(text)))


def numbers(text: str) -> Point:
    return tuple(map(number, _items(text)))


def points(text: str) -> tuple[Point, ...]:
    """`0,0;0.5,0`."""
    return tuple(map(numbers, _groups(text)))


def features(text: str) -> tuple[tuple[Point, ...], ...]:
    """Points and segments: `0,0; -1,0.5:1,0.5`."""
    if any(group.count(":") > 1 for group in _groups(text)):
        raise ValueError("a segment has two ends, as in 0,-1:0,1")
    return tuple(tuple(map(numbers, group.split(":"))) for group in _groups(text))


def duration(text: str) -> float:
    """Seconds, or SLURM's m:ss, h:mm:ss and d-h[:mm[:ss]]."""
    if match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text) or re.fullmatch(
        r"()(?:(\d+):)?(\d+):(\d+)", text
    ):
        units = (86400, 3600, 60, 1)
        return float(sum(int(part or 0) * unit for part, unit in zip(match.groups(), units, strict=True)))
    try:
        return positive(text)
    except ValueError:
        raise ValueError("give a positive number of seconds, or h:mm:ss") from None


BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def boolean(text: str) -> bool:
    if text.lower() not in BOOLEANS:
        raise ValueError("it must be true or false")
    return BOOLEANS[text.lower()]


def choice(*allowed: object) -> Callable[[str], object]:
    by_name = {str(value): value for value in allowed}

    def convert(text: str) -> object:
        if text.lower() not in by_name:
            raise ValueError(f"it must be one of {', '.join(by_name)}")
        return by_name[text.lower()]

    return convert


def path(text: str) -> Path:
    try:
        # No shell has expanded the ~ in an options file.
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


def _groups(text: str) -> list[str]:
    groups = [group for group in text.split(";") if group.strip()]
    if not groups:
        raise ValueError("the list is empty")
    return groups


def _items(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip().strip("()[]").strip())
