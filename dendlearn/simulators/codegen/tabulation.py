"""Tables that are made beforehand.

In float32, whatever costs much and depends on the voltage alone is looked up. In float64, only a mod file's own
TABLEs are, as NEURON makes them.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from dendlearn.nmodl.terms import STEPWISE, Term, Value, ordered, rewritten, substituted
from dendlearn.support.arrays import Floats

ROWS_PER_MV = 8
LOWEST = -200.0371  # mV; off the round voltages, at which rates are often 0/0
ROWS = 400 * ROWS_PER_MV
VOLTAGES = LOWEST + np.arange(-1, ROWS + 2) / ROWS_PER_MV

_COSTLY = frozenset({"exp", "expm1", "log", "power", "sqrt", "sin", "cos", "floor"})
_LARGEST = 1e30
_LARGEST_CORRECTION = 1e-3
_STRAIGHT = 1e-4  # the share by which a slope may change from row to row


def tabulated(
    values: Sequence[Value], v: Value, varying: Collection[Term]
) -> tuple[list[Value], list[Value]]:
    """The values in terms of columns, and each column's formula. A table cannot depend on `varying` leaves."""
    moving, barred, costly = {v}, set[Value](), set[Value]()
    for term in ordered(values, lambda term: term is v):
        if term is not v and (term in varying or not barred.isdisjoint(term.operands)):
            barred.add(term)
        elif not moving.isdisjoint(term.operands):
            moving.add(term)
            divides = term.operation == "divide" and term.operands[1] in moving
            if divides or term.operation in _COSTLY or not costly.isdisjoint(term.operands):
                costly.add(term)

    # float32 has no use for these, and no column may be made for their sake.
    if roundings := [term for term in barred if isinstance(term, Term) and term.operation == "rounding"]:
        return tabulated(substituted(values, dict.fromkeys(roundings, 0.0)), v, varying)

    def is_column(term: Term) -> bool:
        return term in costly and term.operation not in STEPWISE

    columns = list(filter(is_column, ordered(values, is_column)))
    # What is left of a TABLE that depends on a varying leaf is a staircase, which must not be interpolated.
    if stairs := {term for column in columns for term in _stairs_of(column)}:
        return tabulated(values, v, {*varying, *stairs})
    rows = v * float(ROWS_PER_MV)  # so that the chain rule scales all slopes at once
    found = {term: term.graph.term("column", (rows,), (k, len(columns))) for k, term in enumerate(columns)}
    return substituted(values, found), list(columns)


def _stairs_of(column: Term) -> list[Term]:
    """Its floors, if it has nothing else that is costly."""
    costly = [term for term in ordered([column]) if term.operation in _COSTLY]
    return costly if all(term.operation == "floor" for term in costly) else []


def blocks(columns: int) -> list[range]:
    """A row holds blocks of columns: four values and their four slopes, or lastly two and two."""
    return [range(first, first + (4 if columns - first > 2 else 2)) for first in range(0, columns, 4)]


def table(columns: Sequence[Floats]) -> Floats:
    """From each column's values at `VOLTAGES`."""
    parts = [np.zeros((ROWS, 0))]
    for block in blocks(len(columns)):
        exact = np.array([columns[k] if k < len(columns) else 0 * VOLTAGES for k in block]).clip(
            -_LARGEST, _LARGEST
        )
        # Chords lie to one side of a curve. This shift makes their error vanish on average.
        bound = _LARGEST_CORRECTION * np.abs(exact[:, 1:-1])
        values = exact[:, 1:-1] - np.nan_to_num(np.diff(exact, 2) / 12).clip(-bound, bound)
        # The end rows reach on for ever: level for a gate, and straight for a column that holds a driving force.
        slopes, ends = np.diff(values), [0, -1]
        slopes[:, ends] *= np.abs(np.diff(exact, 2)[:, ends]) < _STRAIGHT * np.abs(slopes[:, ends])
        parts += [values[:, :-1].T, slopes.T]
    return np.ascontiguousarray(np.hstack(parts), np.float32)


class Entries(NamedTuple):
    formula: Value  # in the leaf "row"
    rows: int


def looked_up(values: Sequence[Value], varying: Collection[Term]) -> tuple[list[Value], list[Entries]]:
    """The values in terms of entries, which lie one after another. None can depend on `varying` leaves."""
    moving: set[Value] = set(varying)
    row_of: dict[Value, Term] = {}  # for each term in which nothing else moves
    for term in ordered(values):
        if not (parts := moving.intersection(term.operands)):
            continue
        moving.add(term)
        if term.operation == "floor" and term.label:
            row_of[term] = term
        elif len(rows := {row_of.get(part) for part in parts}) == 1 and (row := rows.pop()):
            row_of[term] = row

    def is_entry(term: Term) -> bool:
        return row_of.get(term, term) is not term

    wanted = set(filter(is_entry, ordered(values, is_entry)))
    entries: list[Entries] = []
    new_rows: dict[Term, Value] = {}  # a TABLE's argument may hold another's entries

    def replacement(term: Term, operands: tuple[Value, ...]) -> Value | None:
        if row_of.get(term) is term:
            return new_rows.setdefault(term, term.graph.term("floor", operands, term.label))
        if term not in wanted:
            return None
        row, offset = row_of[term], sum(one.rows for one in entries)
        entries.append(Entries(substituted([term], {row: term.graph.leaf("row")})[0], row.label))
        return term.graph.term("entry", (new_rows[row],), (offset, row.label))

    return rewritten(values, replacement), entries
