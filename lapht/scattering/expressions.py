"""Arithmetic from a card. Its text is parsed into a tree of known operations, and never run as Python."""

import ast
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import isfinite, pi

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError, suggest

Values = Mapping[str, NDArray]

_LONGEST, _DEEPEST, _MOST_NODES = 2000, 60, 1000
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_FUNCTIONS: dict[str, Callable[..., NDArray]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "atan": np.arctan,
    "tanh": np.tanh,
}
_ARITHMETIC: dict[str, Callable[..., NDArray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}
# A number, a name, or any other character.
_TOKEN = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|([^\W\d]\w*)|(\S)")
_SIGNS = {"^": "**", "−": "-", "·": "*", "×": "*"}


@dataclass(frozen=True)
class Expression:
    """A number, a name, or an operation on others."""

    head: float | str
    arguments: tuple["Expression", ...] = ()

    def __call__(self, values: Values) -> NDArray:
        if not self.arguments:
            return values[self.head] if isinstance(self.head, str) else np.array(self.head)
        operation = _ARITHMETIC.get(str(self.head)) or _FUNCTIONS[str(self.head)]
        return operation(*(own(values) for own in self.arguments))

    def walk(self) -> Iterator["Expression"]:
        yield self
        for own in self.arguments:
            yield from own.walk()

    @property
    def names(self) -> set[str]:
        return {own.head for own in self.walk() if isinstance(own.head, str) and not own.arguments}

    def _factors(self) -> Iterator["Expression"]:
        """Those that make it vanish."""
        if self.head in ("*", "/", "**", "sqrt") and self.arguments:
            for own in self.arguments[: 2 if self.head == "*" else 1]:
                yield from own._factors()
        else:
            yield self

    @property
    def divisors(self) -> list["Expression"]:
        """It can be infinite only where one of these vanishes."""
        below = [own.arguments[own.head == "/"] for own in self.walk() if own.arguments and own.head in ("/", "**")]
        return [factor for own in below for factor in own._factors() if factor.names & {"E", "q2"}]


@dataclass(frozen=True)
class Form:
    """A function that stands for a longer expression."""

    usage: str
    text: str  # `series` is the polynomial of the arguments after the named ones
    named: Sequence[str]
    series_in: str | None = None
    gives: str | None = None  # the card's key that it belongs under


FORMS = {
    "breit_wigner": Form("(M, g)", "6*pi*E*(M**2 - E**2)/g**2", ["M", "g"], gives="inverse_k"),
    "effective_range": Form(
        "(a), (a, r) or (a, r, P, ...)", "1/a + r*q2/2 + q2**2*series", ["a", "r"], "q2", "inverse_k"
    ),
    "adler_zero": Form("(s0, B0, B1, ...)", "E*(B0 + q2*series)/(E**2 - s0)", ["s0", "B0"], "q2", "inverse_k"),
    "pole": Form("(M, g) or (M, g1, g2)", "g1*g2/(M**2 - E**2)", ["M", "g1", "g2"], gives="k"),
    "polynomial": Form("(c0, c1, ...)", "c0 + E**2*series", ["c0"], "E**2"),
    "tan": Form("(x)", "sin(x)/cos(x)", ["x"]),
    "cot": Form("(x)", "cos(x)/sin(x)", ["x"]),
}
RESERVED = {"E", "q2", "pi", *_FUNCTIONS, *FORMS}
_ZERO = Expression(0.0)


def parse(text: str, key: str | None = None, bound: Mapping[str, Expression] | None = None) -> Expression:
    """`key` says whether it is K or its inverse, if it is either."""
    if len(text) > _LONGEST:
        raise InputError(f"an expression may have {_LONGEST} characters, and this has {len(text)}")
    leaves: list[float | str] = []

    def stand_in(token: re.Match[str]) -> str:
        """Python then sees only names of ours, so a parameter may be called `lambda`."""
        if sign := token[3]:
            if _SIGNS.get(sign, sign) not in "+-**/(),":
                raise InputError(
                    f"'{sign}' has no meaning in '{text[:80]}'. Use numbers, names, + - * / ** and brackets"
                )
            return _SIGNS.get(sign, sign)
        leaves.append(float(token[1]) if token[1] else token[2])
        if token[1] and not isfinite(float(token[1])):
            raise InputError(f"{token[1][:40]} is too large a number")
        return f" n{len(leaves) - 1} "

    try:
        tree = ast.parse(_TOKEN.sub(stand_in, " ".join(text.split())).strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(f"'{text[:80]}' is not arithmetic. Check its brackets, and write each * out") from None
    return _Builder(text, leaves, key, bound or {}).node(tree, 0)


@dataclass(frozen=True)
class _Builder:
    text: str
    leaves: Sequence[float | str]
    key: str | None
    bound: Mapping[str, Expression]

    def node(self, node: ast.expr, depth: int) -> Expression:
        if depth > _DEEPEST:
            raise InputError(f"'{self.text[:40]}...' is nested over {_DEEPEST} deep")
        match node:
            case ast.Name(name):
                leaf = self.leaves[int(name[1:])]
                found = self.bound.get(str(leaf)) or Expression(pi if leaf == "pi" else leaf)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                found = Expression("-" if isinstance(sign, ast.USub) else "+", (_ZERO, self.node(operand, depth + 1)))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                found = Expression(
                    _OPERATORS[type(operator)], tuple(self.node(own, depth + 1) for own in (left, right))
                )
            case ast.Call(ast.Name(name), arguments, []):
                found = self._call(self.leaves[int(name[1:])], [self.node(own, depth + 1) for own in arguments])
            case _:
                raise InputError(f"'{self.text[:80]}' is not arithmetic. Use numbers, names, + - * / ** and brackets")
        if sum(1 for _ in found.walk()) > _MOST_NODES:
            raise InputError(f"'{self.text[:40]}...' has over {_MOST_NODES} terms once it is written out")
        return found

    def _call(self, name: float | str, arguments: list[Expression]) -> Expression:
        if name in _FUNCTIONS:
            if len(arguments) != 1:
                raise InputError(f"`{name}` takes one argument")
            return Expression(name, tuple(arguments))
        if not (form := FORMS.get(str(name))):
            raise InputError(
                f"there is no function '{name}', or a * is missing; {suggest(str(name), [*_FUNCTIONS, *FORMS])}"
            )
        if form.gives and self.key not in (None, form.gives):
            raise InputError(f"`{name}` gives `{form.gives}`, and stands under `{self.key}`")
        if (name, len(arguments)) in (("pole", 2), ("effective_range", 1)):
            arguments = [*arguments, arguments[1] if name == "pole" else _ZERO]
        count = len(form.named)
        if not count <= len(arguments) <= count + 12 * bool(form.series_in):
            raise InputError(f"`{name}` takes {form.usage}")
        variable = parse(form.series_in or "0")

        def horner(total: Expression, coefficient: Expression) -> Expression:
            return Expression("+", (coefficient, Expression("*", (variable, total))))

        series = reduce(horner, reversed(arguments[count:]), _ZERO)
        return parse(form.text, None, dict(zip(form.named, arguments, strict=False)) | {"series": series})
