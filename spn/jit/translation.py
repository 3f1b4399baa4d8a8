"""Rewrites a routine's syntax tree for the interpreter: Numba's arithmetic, logged writes, and loops that can be ended.

What is not listed here raises NotImplementedError, and the kernel is compiled. The source is this package's own.
"""

from __future__ import annotations

import ast
import builtins
import linecache
import math
import textwrap
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from spn.jit.routines import Intrinsic, Routine

# A function looks at the clock after so many turns of its loops.
_TURNS = 1000
_WORD, _LEAST = 2**64, -(2**63)


def _signed(number: Any) -> int:
    whole = int(number)
    if _LEAST <= whole < -_LEAST:
        return whole
    if isinstance(number, float):
        raise OverflowError  # Processors differ in what they make of it.
    return (whole - _LEAST) % _WORD + _LEAST


def _unsigned(number: Any) -> np.uint64:
    return np.uint64(int(number) if isinstance(number, float) else int(number) % _WORD)


class _Words(dict[Any, np.uint64]):
    """To make one of NumPy's scalars takes ten times as long as to look it up."""

    def __missing__(self, number: Any) -> np.uint64:
        return _unsigned(number)


def _narrow(kind: type[np.integer[Any]]) -> Callable[[Any], int]:
    return lambda number: int(kind(int(number)))


def _rounded(function: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: math.copysign(function(x), x) if math.isfinite(x) else x


def _or_special(function: Callable[..., float], special: Callable[..., Any]) -> Callable[..., float]:
    """Where Python raises, machine code gives an infinity or NaN, as NumPy does."""

    def total(*numbers: float) -> float:
        try:
            return function(*numbers)
        except (ArithmeticError, ValueError):
            return float(special(*map(float, numbers)))

    return total


_FUNCTIONS: dict[object, Callable[..., Any]] = {
    **{each: each for each in (abs, bool, float, len, max, min, range, math.frexp, math.ldexp)},
    **{each: each for each in (math.isfinite, math.isinf, math.isnan)},
    **{kind: _narrow(kind) for kind in (np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32)},
    int: lambda number: number if type(number) in (int, np.uint64) else _signed(number),
    np.float64: float,
    np.floor: _rounded(math.floor),
    np.ceil: _rounded(math.ceil),
    math.exp: _or_special(math.exp, np.exp),
    math.log: _or_special(math.log, np.log),
    math.sqrt: _or_special(math.sqrt, np.sqrt),
    math.pow: _or_special(math.pow, np.power),
}
_HELPERS = {
    "__int": int,
    "__len": len,
    "__slice": slice,
    "__signed": _signed,
    "__words": _Words({number: np.uint64(number) for number in range(256)}),
    "__divide": _or_special(lambda a, b: float(a) / float(b), np.divide),
    "__invert": lambda value: not value if isinstance(value, bool) else ~value,
    "__sliced": lambda array, part: array.sliced(part) if hasattr(array, "sliced") else array[part],
}


def translate(
    routine: Routine,
    callee: Callable[[Routine], Callable[..., Any]],
    log: Callable[[tuple[Any, Any, Any]], None],
    check_time: Callable[[], None],
) -> Callable[..., Any]:
    """`log` is given the array, the index and the old value before each write, and `check_time` may raise."""
    code = routine.py_func.__code__
    last = max(line for _, line, _, _ in code.co_positions() if line)
    linecache.checkcache(code.co_filename)
    lines = linecache.getlines(code.co_filename, routine.py_func.__globals__)[code.co_firstlineno - 1 : last]
    (definition,) = ast.parse(textwrap.dedent("".join(lines))).body
    # The file may have changed since it was imported.
    if not isinstance(definition, ast.FunctionDef) or definition.name != code.co_name or routine.py_func.__defaults__:
        raise NotImplementedError
    rewriter = _Rewriter(routine.py_func, callee)
    body = rewriter.block(definition.body, 1)
    namespace = {**_HELPERS, **rewriter.bound, "__log": log, "__check": check_time, "__turns": _TURNS}
    header = f"def routine({', '.join(code.co_varnames[: code.co_argcount])}):\n global __turns\n"
    exec(compile(header + "\n".join(body), f"<plain {code.co_name}>", "exec"), namespace)
    return namespace["routine"]  # type: ignore[no-any-return]


class _Rewriter:
    """Statements to lines of text, and expressions to text."""

    def __init__(self, function: Callable[..., Any], callee: Callable[[Routine], Callable[..., Any]]) -> None:
        self._locals, self._globals, self._callee = function.__code__.co_varnames, function.__globals__, callee
        self.bound: dict[str, Any] = {}

    def block(self, statements: list[ast.stmt], depth: int) -> list[str]:
        return [" " * depth + line for each in statements for line in self._statement(each)]

    def _statement(self, node: ast.stmt) -> list[str]:
        text = self._text
        match node:
            case ast.Assign(targets, value):
                return [" = ".join(map(text, [*targets, value]))]
            case ast.AnnAssign(target, _, ast.expr() as value):
                return [f"{text(target)} = {text(value)}"]
            case ast.AugAssign(ast.Name(name), operator, value):
                return [f"{name} = {text(ast.BinOp(ast.Name(name), operator, value))}"]
            case ast.AugAssign(target, operator, value) if type(operator) in _OPERATORS:
                return [f"{text(target)} {_OPERATORS[type(operator)]}= {text(value)}"]
            case ast.If(test, body, otherwise):
                rest = ["else:", *self.block(otherwise, 1)] if otherwise else []
                return [f"if {text(test)}:", *self.block(body, 1), *rest]
            case ast.While(test, body, []):
                return [f"while {text(test)}:", *(f" {line}" for line in _counted("1")), *self.block(body, 1)]
            case ast.For(target, items, body, []):
                # An innermost loop is counted in advance, which is quicker.
                is_simple = not any(isinstance(each, ast.For | ast.While) for part in body for each in ast.walk(part))
                before, within = (_counted("__len(__items)"), []) if is_simple else ([], _counted("1"))
                loop = [f"for {text(target)} in __items:", *(f" {line}" for line in within), *self.block(body, 1)]
                return [f"__items = {text(items)}", *before, *loop]
            case ast.Return(value):
                return [f"return {text(value) if value else ''}"]
            case ast.Expr(ast.Constant()) | ast.Pass():
                return ["pass"]
            case ast.Expr(value):
                return [text(value)]
            case ast.Break() | ast.Continue():
                return [type(node).__name__.lower()]
        raise NotImplementedError(node)

    def _text(self, node: ast.expr) -> str:
        text = self._text
        if (constant := self._constant(node)) is not _VARIES:
            return self._name_for(constant)
        match node:
            case ast.Name(name):
                return name
            case ast.Attribute(value, name):
                return f"{text(value)}.{name}"
            case ast.Tuple(members):
                return f"({''.join(f'{text(each)}, ' for each in members)})"
            case ast.Subscript(array, index, context):
                return self._element(array, index, isinstance(context, ast.Store))
            case ast.Call(function, [number], []) if self._constant(function) is np.uint64:
                return f"__words[{text(number)}]"
            case ast.Call(function, [number], []) if self._constant(function) is np.int64:
                return f"(__x if {_LEAST} <= (__x := __int(__y := {text(number)})) < {-_LEAST} else __signed(__y))"
            case ast.Call(function, arguments, []) if callable(self._constant(function)):
                return f"{text(function)}({', '.join(map(text, arguments))})"
            case ast.IfExp(test, value, otherwise):
                return f"({text(value)} if {text(test)} else {text(otherwise)})"
            case ast.BoolOp(operator, values):
                return f"({f' {type(operator).__name__.lower()} '.join(map(text, values))})"
            case ast.Compare(left, operators, rights):
                rest = "".join(f" {_OPERATORS[type(a)]} {text(b)}" for a, b in zip(operators, rights, strict=True))
                # NumPy's truth values do not add up as numbers.
                return f"(True if {text(left)}{rest} else False)"
            case ast.UnaryOp(ast.Invert(), value):
                return f"__invert({text(value)})"
            case ast.UnaryOp(operator, value):
                return f"({_OPERATORS[type(operator)]} {text(value)})"
            case ast.BinOp(left, ast.Div(), right):
                return f"__divide({text(left)}, {text(right)})"
            case ast.BinOp(left, ast.Mult() | ast.LShift() as operator, right):
                exact = f"(__x := {text(left)} {_OPERATORS[type(operator)]} {text(right)})"
                return f"(__x if {exact}.__class__ is not __int or {_LEAST} <= __x < {-_LEAST} else __signed(__x))"
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return f"({text(left)} {_OPERATORS[type(operator)]} {text(right)})"
        raise NotImplementedError(node)

    def _element(self, array: ast.expr, index: ast.expr, is_written: bool) -> str:
        *rows, last = index.elts if isinstance(index, ast.Tuple) else [index]
        row = self._text(array) + "".join(f"[{self._text(each)}]" for each in rows)
        if isinstance(last, ast.Slice) and not is_written:
            bounds = (self._text(each) if each else "None" for each in (last.lower, last.upper, last.step))
            return f"__sliced({row}, __slice({', '.join(bounds)}))"
        if is_written:
            return f"(__a := {row})[__log((__a, __i := {self._text(last)}, __a[__i])) or __i]"
        return f"{row}[{self._text(last)}]"

    def _constant(self, node: ast.expr) -> Any:
        """The value of a literal, of a global, or of a conversion or a power of those."""
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name not in self._locals:
                return self._globals[name] if name in self._globals else getattr(builtins, name)
            case ast.Attribute(value, name) if isinstance(module := self._constant(value), ModuleType):
                return getattr(module, name)
            case ast.Call(function, [argument], []) if self._constant(function) is np.uint64:
                return _VARIES if (number := self._constant(argument)) is _VARIES else _unsigned(number)
            case ast.UnaryOp(ast.USub(), ast.Constant(int() as number)):
                return -number
            # Numba's other powers are products, which round differently.
            case ast.BinOp(ast.Constant(2 as base), ast.Pow(), right) if type(power := self._constant(right)) is int:
                return base**power
        return _VARIES

    def _name_for(self, value: Any) -> str:
        if type(value) is int and value >= 2**63:
            value = np.uint64(value)
        elif value is None or type(value) in (bool, int) or (type(value) is float and math.isfinite(value)):
            return f"({value!r})"
        elif isinstance(value, Routine):
            value = self._callee(value)
        elif isinstance(value, Intrinsic) and value.plain:
            value = value.plain
        elif isinstance(value, float):
            value = float(value)
        elif not isinstance(value, np.uint64):
            value = _FUNCTIONS[value]
        self.bound[name := f"__{len(self.bound)}"] = value
        return name


def _counted(turns: str) -> list[str]:
    return [f"__turns -= {turns}", f"if __turns < 0: __turns = {_TURNS}; __check()"]


_VARIES = object()
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Is: "is",
    ast.IsNot: "is not",
    ast.In: "in",
    ast.NotIn: "not in",
    ast.USub: "-",
    ast.UAdd: "+",
    ast.Not: "not",
}
