"""Formulas of one variable, written as text so that they can be stored, tabulated and translated."""

import ast
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, shown

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "cosh": np.cosh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
MAX_CHARACTERS = 400


def parse(formula: str | float, variable: str) -> ast.expr:
    """The syntax tree of a formula that holds nothing but arithmetic."""
    text = " ".join(str(formula).split())
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"A formula may have at most {MAX_CHARACTERS} characters, not {len(text)}.")
    try:
        tree = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError(
            f"{text!r} is not a formula. Write one as text, such as 'exp(-{variable} / 10)'."
        ) from None
    _require_arithmetic(tree, text, variable)
    return tree


def _require_arithmetic(node: ast.expr, text: str, variable: str) -> None:
    operands: list[ast.expr]
    match node:
        case ast.Constant(value=int() | float()) if not isinstance(node.value, bool):
            if abs(node.value) > sys.float_info.max:  # type: ignore[arg-type]
                raise InputError(f"The formula {shown(text)} has a number beyond 1e308. Use a smaller one.")
            operands = []
        case ast.Name(id=name) if name == variable:
            operands = []
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            operands = [operand]
        case ast.BinOp(op=operator, left=left, right=right) if type(operator) in _OPERATORS:
            operands = [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in FUNCTIONS and len(
            operands
        ) == (2 if name in ("min", "max") else 1):
            pass
        case _:
            raise InputError(
                f"{ast.unparse(node)!r} cannot be used in the formula {text!r}. "
                f"Use numbers, {variable}, + - * / ** and {', '.join(FUNCTIONS)}."
            )
    for operand in operands:
        _require_arithmetic(operand, text, variable)


def evaluate(tree: ast.expr, values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.broadcast_to(_value(tree, values), np.shape(values)).astype(float)


def _value(node: ast.expr, values: Floats) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.UnaryOp(op=operator, operand=operand):
            return _OPERATORS[type(operator)](_value(operand, values))
        case ast.BinOp(op=operator, left=left, right=right):
            return _OPERATORS[type(operator)](_value(left, values), _value(right, values))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return FUNCTIONS[name](*(_value(argument, values) for argument in arguments))
    return values


def denominator_zeros(tree: ast.expr, grid: Floats) -> list[float]:
    """Where, within the grid, a denominator of the formula changes sign."""
    zeros = []
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            positive = evaluate(node.right, grid) > 0
            for index in np.flatnonzero(positive[:-1] != positive[1:]):
                low, high = grid[index : index + 2]
                for _ in range(4):  # each round narrows the bracket a thousandfold
                    finer = np.linspace(low, high, 1001)
                    change = np.argmax((evaluate(node.right, finer) > 0) != positive[index])
                    low, high = finer[change - 1], finer[change]
                zeros.append(round(float(high), 9))
    return sorted(set(zeros))
