"""Formulas of one variable, written as text so that they can be stored, tabulated and translated."""

import ast
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import numpy as np

from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, shown

Formula = Annotated[str | float, "checked by parse"]
Tree = float | str | tuple[Any, ...]  # a number, the variable's name, or an operation and then its operands

MAX_CHARACTERS = 400
_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "tanh", "cosh", "abs")}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_OPERATIONS: dict[str, Callable[..., Any]] = _FUNCTIONS | _ARITHMETIC | {"negative": np.negative}


def parse(formula: Formula, variable: str) -> Tree:
    """A formula may hold nothing but arithmetic."""
    text = " ".join(str(formula).split())
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"A formula may have at most {MAX_CHARACTERS} characters, not {len(text)}.")
    try:
        syntax = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError):
        example = f"exp(-{variable} / 10)"
        raise InputError(f"{text!r} is not a formula. Write one as text, such as {example!r}.") from None

    def tree(node: ast.expr) -> Tree:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                if abs(number) > sys.float_info.max:
                    raise InputError(
                        f"The formula {shown(text)} has a number beyond 1e308. Use a smaller one."
                    )
                return float(number)
            case ast.Name(id=name) if name == variable:
                return name
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                return ("negative", tree(operand)) if isinstance(sign, ast.USub) else tree(operand)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)], tree(left), tree(right)
            case ast.Call(ast.Name(name), given, []) if (
                name in _FUNCTIONS and len(given) == _FUNCTIONS[name].nin
            ):
                return name, *map(tree, given)
        raise InputError(
            f"{ast.unparse(node)!r} cannot be used in the formula {text!r}. "
            f"Use numbers, {variable}, + - * / ** and {', '.join(_FUNCTIONS)}."
        )

    return tree(syntax)


def evaluate(tree: Tree, values: Floats) -> Floats:
    if not isinstance(tree, tuple):
        return np.full(np.shape(values), values if isinstance(tree, str) else tree, float)
    with np.errstate(all="ignore"):
        return np.asarray(_OPERATIONS[tree[0]](*(evaluate(operand, values) for operand in tree[1:])))


def denominator_zeros(tree: Tree, grid: Floats) -> Iterator[float]:
    """Where, within the grid, a denominator of the formula changes sign."""
    if not isinstance(tree, tuple):
        return
    operation, *operands = tree
    for operand in operands:
        yield from denominator_zeros(operand, grid)
    if operation == "/":
        positive = evaluate(operands[1], grid) > 0
        for index in np.flatnonzero(positive[:-1] != positive[1:]):
            low, high = grid[index : index + 2]
            for _ in range(4):  # each round narrows the bracket a thousandfold
                finer = np.linspace(low, high, 1001)
                change = np.argmax((evaluate(operands[1], finer) > 0) != positive[index])
                low, high = finer[change - 1], finer[change]
            yield round(float(high), 9)
