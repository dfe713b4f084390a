"""Arithmetic expressions in x, y and r, as functions of NumPy arrays.

Python's parser gives the tree, and each permitted node becomes a closure. Nothing is ever executed
as Python, and every number is a float, so `9**9**9` overflows at once instead of filling memory.
"""

from __future__ import annotations

import ast
import difflib
import operator
import re
import warnings
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracplateau.errors import InputError

MAX_LENGTH = 10_000
MAX_DEPTH = 150

Term = Callable[[dict[str, Any]], Any]

CONSTANTS = {"pi": np.pi, "e": np.e}

# Name -> (function, number of arguments).
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{
        name: (getattr(np, name), 1)
        for name in ("abs", "sign", "sqrt", "cbrt", "exp", "expm1", "log", "log2", "log10", "log1p")
        + ("floor", "ceil", "round", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{
        prefix + name: (getattr(np, "arc" + name), 2 if name == "tan2" else 1)
        for prefix in ("a", "arc")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
    },
    **{name: (getattr(np, name), 2) for name in ("minimum", "maximum", "hypot", "power", "mod")},
    "ln": (np.log, 1),
    "sgn": (np.sign, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "pow": (np.power, 2),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
}

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}

_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}

# Rewritten before parsing, because Python gives ^, & and | a precedence that nobody means:
# it reads `x>0 & y>0` as `x > (0 & y) > 0`.
_SPELLINGS = {
    **{"^": "**", "&&": " and ", "&": " and ", "||": " or ", "|": " or "},
    **{"−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "≤": "<=", "≥": ">=", "²": "**2", "³": "**3"},
}


class _Refusal(Exception):
    """Why an expression cannot be used."""


@lru_cache(maxsize=256)
def compile_expression(text: str, dim: int, name: str) -> Callable[..., NDArray[np.float64]]:
    """The function of `x` (dim 1) or `x, y` (dim 2) that `text` describes. Messages call it `name`.

    >>> compile_expression("2 * (0 < x < 1) - x^2", 1, "g")(np.array([0.5, 2.0])).tolist()
    [1.75, -4.0]
    """
    coordinates = ("x", "y")[:dim]
    try:
        tree = _parse(text)
        term = _build(tree, (*coordinates, "r"), 1)
    except _Refusal as refusal:
        shown = text if len(text) <= 80 else text[:77] + "..."
        raise InputError(f"{name} = {shown!r}: {refusal}") from None
    needs_radius = any(isinstance(node, ast.Name) and node.id == "r" for node in ast.walk(tree))

    def function(*arguments: Any) -> NDArray[np.float64]:
        arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
        variables = dict(zip(coordinates, arrays, strict=True))
        if needs_radius:
            variables["r"] = np.abs(arrays[0]) if dim == 1 else np.hypot(arrays[0], arrays[1])
        values = np.empty(arrays[0].shape)
        # Both branches of `where` are evaluated; the caller checks that the result is finite.
        with np.errstate(all="ignore"):
            values[...] = term(variables)
        return values

    return function


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise _Refusal(f"it has {len(text)} characters, and the limit is {MAX_LENGTH}")
    source = re.sub(r"\b(np|numpy|math)\.(?=[a-z])", "", text)
    for typed, meant in _SPELLINGS.items():
        source = source.replace(typed, meant)
    source = " ".join(source.split())
    if not source:
        raise _Refusal("it is empty")
    if "#" in source:
        raise _Refusal("'#' has no meaning in an expression")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise _too_deep() from None
        raise _Refusal(f"it cannot be read: {_syntax_hint(text)}") from None


def _too_deep() -> _Refusal:
    return _Refusal(f"its operations nest more than {MAX_DEPTH} deep (each term of a sum counts as one)")


def _syntax_hint(text: str) -> str:
    if text.count("(") != text.count(")"):
        return "the brackets do not match"
    if re.search(r"(?<![<>=!])=(?!=)", text):
        return "give the right-hand side alone, and compare with ==, <= or >="
    if re.search(r"(^|[-+*/(,<>])\s*\|", text):
        return "write abs(x) for |x|"
    if re.search(r"\b\d+,\d", text):
        return "write decimals with a point, as in 0.25"
    return "check that an operator stands between any two terms, as in 2*x, and none is left over"


def _build(node: ast.expr, variables: tuple[str, ...], depth: int) -> Term:
    if depth > MAX_DEPTH:
        raise _too_deep()

    def apply(function: Callable[..., Any], *operands: ast.expr) -> Term:
        terms = [_build(operand, variables, depth + 1) for operand in operands]
        return lambda scope: function(*[term(scope) for term in terms])

    match node:
        case ast.Constant(value=int() | float() as number):
            value = np.float64(number if abs(number) < 1e308 else np.inf)
            return lambda _: value
        case ast.Name(id=name) if name in variables:
            return operator.itemgetter(name)
        case ast.Name(id=name) if name in CONSTANTS:
            return lambda _: np.float64(CONSTANTS[name])
        case ast.Name(id=name):
            raise _unknown_name(name, variables)
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            return apply(_ARITHMETIC[type(op)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
            return apply(_ARITHMETIC[type(sign)], operand)
        case ast.UnaryOp(_, operand):
            return apply(lambda truth: 1.0 - truth, _condition(operand))
        case ast.BoolOp(connective, operands):
            join = np.minimum if isinstance(connective, ast.And) else np.maximum
            return apply(lambda *truths: reduce(join, truths), *map(_condition, operands))
        case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
            return apply(_chain([_COMPARISONS[type(op)] for op in ops]), left, *others)
        case ast.IfExp(test, body, otherwise):
            return apply(np.where, test, body, otherwise)
        case ast.Call(ast.Name(id=name), arguments, []):
            return apply(_function(name, len(arguments), variables), *arguments)
        case ast.Call(ast.Constant() | ast.BinOp() | ast.Compare()):
            raise _Refusal("write * before a bracket that multiplies, as in 2*(x + 1)")
        case ast.Tuple():
            raise _Refusal("a comma only separates a function's arguments; write decimals as in 0.25")
    raise _Refusal("only numbers, arithmetic, comparisons and the listed functions are allowed")


def _chain(tests: list[Callable[..., Any]]) -> Callable[..., Any]:
    """`a < b <= c` as 0.0 or 1.0, so that comparisons add and subtract like numbers."""

    def compare(*values: Any) -> Any:
        truths = (test(values[i], values[i + 1]) for i, test in enumerate(tests))
        return reduce(np.logical_and, truths).astype(float)

    return compare


def _condition(node: ast.expr) -> ast.expr:
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert)
    if not (negation or isinstance(node, ast.Compare | ast.BoolOp)):
        raise _Refusal("&, |, ~, and, or, not apply to comparisons only: write 2*((x > 0) & (x < 1))")
    return node


def _function(name: str, count: int, variables: tuple[str, ...]) -> Callable[..., Any]:
    if name in variables or name in CONSTANTS:
        raise _Refusal(f"write {name}*(...) to multiply")
    if name not in FUNCTIONS:
        raise _unknown_name(name, variables)
    function, expected = FUNCTIONS[name]
    if name in ("min", "max") and count > 2:
        return lambda *values: reduce(function, values)
    if count != expected:
        raise _Refusal(f"{name} takes {expected} argument{'s' * (expected > 1)}, not {count}")
    return function


def _unknown_name(name: str, variables: tuple[str, ...]) -> _Refusal:
    if name in FUNCTIONS:
        return _Refusal(f"{name} needs brackets, as in {name}(x)")
    if name == "y":
        return _Refusal("there is no y in one dimension")
    nearest = difflib.get_close_matches(name.lower(), [*variables, *CONSTANTS, *FUNCTIONS], 1)
    hint = f"did you mean {nearest[0]}?" if nearest else f"the variables are {', '.join(variables)}"
    return _Refusal(f"unknown name {name[:40]!r}; {hint}")
