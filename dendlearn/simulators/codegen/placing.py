"""Where a routine's leaves are in memory, in LLVM's language. A vector's lanes are trials, or else nodes."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from dendlearn.nmodl.terms import Term
from dendlearn.simulators.codegen.vector_math import LONG, SHORT, VectorMath
from dendlearn.simulators.solver.lanes import WIDTH, fetch_ahead, past_caches, shuffle

PLACES = ("node", "state", "own", "taped", "history", "clock", "constant")
_TAPE, _HISTORY, _CLOCK = 4, 5, 6  # among the arrays
_ALIGNMENT, _ALL = SHORT(4), ir.VectorType(ir.IntType(1), WIDTH)(1)


class PlanRow(NamedTuple):
    """What a routine is told about its group of nodes."""

    address: Any  # of the routine itself
    nodes: Any  # how many
    # The addresses of the nodes' numbers and constants, of the table, and of the nodes' own rows:
    numbers: Any
    constants: Any
    table: Any
    own: Any
    first_state: Any  # a row of the states
    first_taped: Any  # a row of the tape
    tape_rows: Any  # in each step


class Memory(NamedTuple):
    math: VectorMath
    plan: PlanRow
    arrays: Any
    per_node: dict[str, int]  # the rows of each kind of leaf, or for constants the numbers


class TrialsInLanes:
    """The rows of the group's node with this index."""

    nodes_at_once = 1

    def __init__(self, memory: Memory, index: Any) -> None:
        self._memory, self._math, self._builder = memory, memory.math, memory.math.builder
        self._index = index
        numbers = self._builder.inttoptr(memory.plan.numbers, SHORT.as_pointer())
        self._number = self._builder.zext(self._read(numbers, index), index.type)

    def _read(self, array: Any, index: Any) -> Any:
        return self._builder.load(self._builder.gep(array, [index]))

    def _located(self, place: Term) -> tuple[Any, Any]:
        """The address of the row for the index or number 0, and how many rows further this node's is."""
        builder, (math, plan, arrays, per_node), kind = self._builder, self._memory, place.operation
        if kind == "node":
            array, first, index, stride = arrays[place.label], LONG(0), self._number, 1
        elif kind == "history":
            array, first, index, stride = arrays[_HISTORY], LONG(place.label[0]), self._number, place.label[1]
        elif kind == "clock":
            array, first, index, stride = arrays[_CLOCK], LONG(place.label), self._index, 0
        elif kind == "own":
            array = builder.inttoptr(plan.own, cgutils.voidptr_t)
            first, index, stride = LONG(place.label), self._index, per_node[kind]
        else:
            number, offset = place.label if kind == "state" else (_TAPE, place.label)
            first = builder.add(plan.first_state if kind == "state" else plan.first_taped, LONG(offset))
            array, index, stride = arrays[number], self._index, per_node[kind]
        rows = builder.bitcast(array, math.vector.as_pointer())
        return builder.gep(rows, [first]), self._times(index, stride)

    def _times(self, index: Any, factor: int) -> Any:
        return self._builder.mul(index, ir.Constant(index.type, factor))

    def _constant(self, place: Term) -> Any:
        constants = self._builder.inttoptr(self._memory.plan.constants, self._math.scalar.as_pointer())
        own = self._times(self._index, self._memory.per_node["constant"])
        return self._read(self._builder.gep(constants, [LONG(place.label)]), own)

    def _in_all_lanes(self, value: Any) -> Any:
        empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
        return shuffle(
            self._builder, self._builder.insert_element(empty, value, SHORT(0)), empty, [0] * WIDTH
        )

    def load(self, place: Term) -> Any:
        if place.operation == "constant":
            return self._in_all_lanes(self._constant(place))
        rows, row = self._located(place)
        pointer = self._builder.gep(rows, [row])
        if place.operation == "taped":  # the adjoint will next need that of the step before
            earlier = self._builder.neg(self._memory.plan.tape_rows)
            fetch_ahead(self._builder, self._builder.gep(pointer, [earlier]))
        return self._builder.load(pointer, align=4)

    def store(self, place: Term, value: Any) -> None:
        rows, row = self._located(place)
        if place.operation == "taped":
            past_caches(self._builder, value, self._builder.gep(rows, [row]))
        else:
            self._builder.store(value, self._builder.gep(rows, [row]), align=4)


class NodesInLanes(TrialsInLanes):
    """The first lane in the rows of as many nodes as there are lanes, for a trial that runs alone.

    Lanes beyond the group's end repeat its last node.
    """

    nodes_at_once = WIDTH

    def __init__(self, memory: Memory, index: Any) -> None:
        self._builder = builder = memory.math.builder
        first, last = builder.mul(index, LONG(WIDTH)), builder.sub(memory.plan.nodes, LONG(1))
        first, last = self._in_all_lanes(first), self._in_all_lanes(last)
        indices = builder.add(first, ir.Constant(first.type, list(range(WIDTH))))
        super().__init__(memory, builder.select(builder.icmp_signed("<", indices, last), indices, last))

    def _pointers(self, array: Any, index: Any) -> Any:
        builder = self._builder
        size = builder.ptrtoint(builder.gep(array.type(None), [LONG(1)]), LONG)
        offsets = builder.mul(index, self._in_all_lanes(size))
        addresses = builder.add(self._in_all_lanes(builder.ptrtoint(array, LONG)), offsets)
        return builder.inttoptr(addresses, ir.VectorType(cgutils.voidptr_t, WIDTH))

    def _masked(self, name: str, vector: Any, result: Any, *arguments: Any) -> Any:
        name = f"llvm.masked.{name}.v{WIDTH}{vector.element.intrinsic_name}.v{WIDTH}p0"
        kind = ir.FunctionType(result, [one.type for one in arguments])
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, kind, name), arguments)

    def _read(self, array: Any, index: Any, scalar: Any = None) -> Any:
        vector, pointers = ir.VectorType(scalar or array.type.pointee, WIDTH), self._pointers(array, index)
        return self._masked("gather", vector, vector, pointers, _ALIGNMENT, _ALL, vector(0))

    def load(self, place: Term) -> Any:
        if place.operation == "constant":
            return self._constant(place)
        return self._read(*self._located(place), self._math.scalar)

    def store(self, place: Term, value: Any) -> None:
        pointers = self._pointers(*self._located(place))
        self._masked("scatter", value.type, ir.VoidType(), value, pointers, _ALIGNMENT, _ALL)
