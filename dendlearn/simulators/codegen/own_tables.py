"""In float64, a mod file's own TABLEs are made beforehand, as NEURON makes them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from dendlearn.nmodl.terms import Term, Value, ordered, rewritten, substituted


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
