"""A routine as a loop over nodes, in LLVM's language. Nothing but numbers and operations reaches it."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from dendlearn.nmodl.terms import Term, Value, ordered
from dendlearn.simulators.codegen.routines import Routine
from dendlearn.simulators.codegen.table_rows import TableRows, entry, locate
from dendlearn.simulators.codegen.vector_math import LONG, SHORT, VectorMath
from dendlearn.simulators.solver.lanes import ROUTINE, WIDTH, shuffle

ENTRY = "routine"
PLAN_WIDTH = 8
_AT_ONCE = 32  # nodes whose table rows are found in a loop of their own, so that no look-up waits for its row
_TAPE, _HISTORY, _CLOCK = 4, 5, 6  # among the arrays
_LOOK_UPS = ("column", "slope")


def emit(routine: Routine, states: int, taped: int, bits: int) -> str:
    """The function takes a row of the plan, and seven arrays.

    The row holds the function's own address, the number of nodes, the addresses of the nodes, of their
    constants, of the table and of their own rows of lanes, and the first row among the states and on the tape.
    """
    module = ir.Module()
    function = ir.Function(module, ROUTINE, ENTRY)
    for argument in function.args:
        argument.add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    math, plan = VectorMath(builder, bits), builder.bitcast(function.args[0], LONG.as_pointer())
    count, nodes, constants, table, own, first_state, first_taped = (
        builder.load(builder.gep(plan, [LONG(k)])) for k in range(1, PLAN_WIDTH)
    )
    offsets, fractions = (
        builder.alloca(kind, _AT_ONCE) for kind in (ir.VectorType(SHORT, WIDTH), math.vector)
    )
    look_up = next(
        (one for one in ordered(value for _, value in routine.writes) if one.operation in _LOOK_UPS), None
    )

    def node_at(index: Any) -> "_Node":
        number = builder.load(builder.gep(builder.inttoptr(nodes, SHORT.as_pointer()), [index]))
        values = builder.inttoptr(constants, math.scalar.as_pointer())
        rows = builder.inttoptr(own, math.vector.as_pointer())
        return _Node(
            math,
            function.args[1:],
            builder.zext(number, LONG),
            {
                "state": builder.add(first_state, builder.mul(index, LONG(states))),
                "taped": builder.add(first_taped, builder.mul(index, LONG(taped))),
            },
            builder.gep(values, [builder.mul(index, LONG(len(routine.constants)))]),
            builder.gep(rows, [builder.mul(index, LONG(routine.own_rows))]),
            table,
        )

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
                    math, table, *(builder.gep(one, [loop.index]) for one in (offsets, fractions))
                )
            for place, value in routine.writes:
                node.value(place)  # what follows may still need the old value
                builder.store(node.value(value), node.address(place), align=4)
    builder.ret_void()
    return str(module)


class _Node:
    """Emits each term once, when it is first needed."""

    rows: TableRows

    def __init__(
        self, math: VectorMath, arrays: Any, row: Any, first: Any, constants: Any, own: Any, table: Any
    ) -> None:
        self._math, self._arrays, self._table = math, arrays, table
        self._row, self._first, self._constants, self._own = row, first, constants, own
        self._known: dict[Value, Any] = {}

    def value(self, value: Value) -> Any:
        if not isinstance(value, Term):
            return self._math.number(value)
        for term in ordered([value], self._known.__contains__):
            if term not in self._known:
                self._known[term] = self._compute(term)
        return self._known[value]

    def address(self, place: Term) -> Any:
        builder = self._math.builder
        if place.operation == "own":
            return builder.gep(self._own, [LONG(place.label)])
        if place.operation == "node":
            array, row = place.label, self._row
        elif place.operation == "history":
            point, points = map(LONG, place.label)
            array, row = _HISTORY, builder.add(builder.mul(self._row, points), point)
        elif place.operation == "clock":
            array, row = _CLOCK, LONG(place.label)
        else:
            array, offset = place.label if place.operation == "state" else (_TAPE, place.label)
            row = builder.add(self._first[place.operation], LONG(offset))
        return builder.gep(builder.bitcast(self._arrays[array], self._math.vector.as_pointer()), [row])

    def _compute(self, term: Term) -> Any:
        builder = self._math.builder
        if term.operation in ("node", "state", "own", "taped", "history", "clock"):
            return builder.load(self.address(term), align=4)
        if term.operation == "constant":
            empty = ir.Constant(self._math.vector, ir.Undefined)
            scalar = builder.load(builder.gep(self._constants, [LONG(term.label)]))
            return shuffle(builder, builder.insert_element(empty, scalar, SHORT(0)), empty, [0] * WIDTH)
        if term.operation == "entry":
            return entry(self._math, self._table, self._known[term.operands[0]], *term.label)
        if term.operation in _LOOK_UPS:
            return self.rows.look_up(term.operation, *term.label)
        return self._math.apply(term.operation, *(self._known.get(one, one) for one in term.operands))
