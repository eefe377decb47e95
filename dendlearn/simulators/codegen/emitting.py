"""A routine as a loop over nodes, in LLVM's language. Nothing but numbers and operations reaches it."""

from collections import Counter
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from dendlearn.nmodl.terms import Term, Value, ordered
from dendlearn.simulators.codegen.placing import PLACES, Memory, NodesInLanes, PlanRow, TrialsInLanes
from dendlearn.simulators.codegen.routines import Routine
from dendlearn.simulators.codegen.table_rows import TableRows, entry, locate
from dendlearn.simulators.codegen.vector_math import LONG, SHORT, VectorMath
from dendlearn.simulators.solver.lanes import ROUTINE, WIDTH

ENTRY = "routine"
_AT_ONCE = 32  # nodes whose table rows are found in a loop of their own, so that no look-up waits for its row
_LOOK_UPS = ("column", "slope")


def emit(routine: Routine, states: int, taped: int, bits: int, is_alone: bool = False) -> str:
    """The function takes a `PlanRow` and seven arrays. One for a trial that is alone serves only the first lane."""
    module = ir.Module()
    function = ir.Function(module, ROUTINE, ENTRY)
    for argument in function.args:
        argument.add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    math, row = VectorMath(builder, bits), builder.bitcast(function.args[0], LONG.as_pointer())
    plan = PlanRow._make(builder.load(builder.gep(row, [LONG(k)])) for k in range(len(PlanRow._fields)))
    per_node = {"state": states, "taped": taped, "own": routine.own_rows, "constant": len(routine.constants)}
    memory, placed = (
        Memory(math, plan, function.args[1:], per_node),
        NodesInLanes if is_alone else TrialsInLanes,
    )
    count = builder.udiv(builder.add(plan.nodes, LONG(placed.nodes_at_once - 1)), LONG(placed.nodes_at_once))
    offsets, fractions = (
        builder.alloca(kind, _AT_ONCE) for kind in (ir.VectorType(SHORT, WIDTH), math.vector)
    )
    read = dict.fromkeys(ordered(value for _, value in routine.writes))
    look_up, fusible = next((one for one in read if one.operation in _LOOK_UPS), None), _fusible(routine)

    def node_at(index: Any) -> "_Node":
        return _Node(math, placed(memory, index), plan.table, fusible)

    with cgutils.for_range_slice(builder, LONG(0), count, LONG(_AT_ONCE)) as (first, _):
        left = builder.sub(count, first)
        some = builder.select(builder.icmp_signed("<", left, LONG(_AT_ONCE)), left, LONG(_AT_ONCE))
        if look_up:
            with cgutils.for_range(builder, some) as loop:
                rows = node_at(builder.add(first, loop.index)).value(look_up.operands[0])
                for found, place in zip(
                    locate(math, rows, look_up.label[1]), (offsets, fractions), strict=True
                ):
                    builder.store(found, builder.gep(place, [loop.index]))
        with cgutils.for_range(builder, some) as loop:
            node = node_at(builder.add(first, loop.index))
            if look_up:
                node.rows = TableRows(
                    math, plan.table, *(builder.gep(one, [loop.index]) for one in (offsets, fractions))
                )
            for place, value in routine.writes:
                if place in read:  # what follows may still need the old value
                    node.value(place)
                node.places.store(place, node.value(value))
    builder.ret_void()
    return str(module)


def _fusible(routine: Routine) -> set[Value]:
    """The products that are used once. One that is used twice must round alike in both places."""
    values = [value for _, value in routine.writes]
    uses = Counter([*values, *(one for term in ordered(values) for one in term.operands)])
    return {one for one, count in uses.items() if count == 1 and getattr(one, "operation", "") == "multiply"}


class _Node:
    """Emits each term once, when it is first needed."""

    rows: TableRows

    def __init__(self, math: VectorMath, places: TrialsInLanes, table: Any, fusible: set[Value]) -> None:
        self._math, self.places, self._table, self._fusible = math, places, table, fusible
        self._known: dict[Value, Any] = {}

    def value(self, value: Value) -> Any:
        if not isinstance(value, Term):
            return self._math.number(value)
        for term in ordered([value], self._known.__contains__):
            if term not in self._known:
                self._known[term] = self._compute(term)
        return self._known[value]

    def _compute(self, term: Term) -> Any:
        if term.operation in PLACES:
            return self.places.load(term)
        if term.operation == "entry":
            return entry(self._math, self._table, self._known[term.operands[0]], *term.label)
        if term.operation in _LOOK_UPS:
            return self.rows.look_up(term.operation, *term.label)
        if term.operation in ("add", "subtract") and self._fusible.intersection(term.operands):
            return self._fused(term)
        return self._math.apply(term.operation, *map(self.value, term.operands))

    def _fused(self, term: Term) -> Any:
        (left, right), math = term.operands, self._math
        product: Any = left if left in self._fusible else right
        a, b, c = map(self.value, (*product.operands, right if product is left else left))
        if term.operation == "add":
            return math.fused(a, b, c)
        if product is left:
            return math.fused(a, b, math.apply("negate", c))
        return math.fused(math.apply("negate", a), b, c)
