"""Looking up a table's columns for every lane at once, in LLVM's language."""

from typing import Any

from llvmlite import ir

from dendlearn.simulators.codegen.tabulation import LOWEST, ROWS, ROWS_PER_MV, blocks
from dendlearn.simulators.codegen.vector_math import LONG, SHORT, VectorMath
from dendlearn.simulators.solver.lanes import WIDTH, shuffle


def locate(math: VectorMath, rows: Any, columns: int) -> tuple[Any, Any]:
    """From voltages in rows: each lane's row's offset, and how far it is towards the next. NaN gets the first."""
    builder, low, high = math.builder, math.number(0), math.number(ROWS - 1)
    position = math.apply("add", rows, -LOWEST * ROWS_PER_MV)
    inside = builder.select(builder.fcmp_ordered(">", position, low), position, low)
    inside = builder.select(builder.fcmp_ordered("<", inside, high), inside, high)
    row = builder.fptosi(inside, ir.VectorType(SHORT, WIDTH))
    offsets = builder.mul(row, ir.Constant(row.type, 2 * blocks(columns)[-1].stop))
    return offsets, builder.fsub(position, builder.sitofp(row, math.vector))


def entry(math: VectorMath, table: Any, row: Any, offset: int, rows: int) -> Any:
    """Each lane's number, among the `rows` that start at `offset` from the address `table`. NaN gets the first."""
    builder, found = math.builder, math.number(0)
    is_inside = builder.and_(
        builder.fcmp_ordered(">", row, math.number(0)), builder.fcmp_ordered("<", row, math.number(rows))
    )
    whole = builder.fptosi(builder.select(is_inside, row, math.number(0)), ir.VectorType(SHORT, WIDTH))
    first = builder.gep(builder.inttoptr(table, math.scalar.as_pointer()), [LONG(offset)])
    for lane in map(SHORT, range(WIDTH)):
        number = builder.load(builder.gep(first, [builder.zext(builder.extract_element(whole, lane), LONG)]))
        found = builder.insert_element(found, number, lane)
    return found


class TableRows:
    """The rows of one node's lanes. LLVM merges what a column and its slope have in common."""

    def __init__(self, math: VectorMath, table: Any, offsets: Any, fraction: Any) -> None:
        """`table` is an address, and the other two point to what `locate` gave."""
        self._math, self._builder = math, (builder := math.builder)
        table, offsets = (
            builder.inttoptr(table, math.scalar.as_pointer()),
            builder.bitcast(offsets, SHORT.as_pointer()),
        )
        starts = (
            builder.zext(builder.load(builder.gep(offsets, [LONG(lane)])), LONG) for lane in range(WIDTH)
        )
        self._rows, self._fraction = [builder.gep(table, [start]) for start in starts], builder.load(fraction)
        self._known: dict[tuple[str, range], list[Any]] = {}

    def look_up(self, what: str, column: int, columns: int) -> Any:
        """The "column" itself, or its "slope" per row."""
        block = blocks(columns)[column // 4]
        if (what, block) not in self._known:
            self._known[what, block] = self._values(block) if what == "column" else self._slopes(block)
        return self._known[what, block][column - block.start]

    def _values(self, block: range) -> list[Any]:
        fused, fraction, first = self._math.fused, self._fraction, self._quads(2 * block.start)
        if len(block) == 2:
            one, other, slope, other_slope = self._transposed(first)
            return [fused(fraction, slope, one), fused(fraction, other_slope, other)]
        # Interpolating first leaves half as much to transpose.
        picks = ([k // 4 * 4 + lane for k in range(WIDTH)] for lane in range(4))
        spread = [shuffle(self._builder, fraction, fraction, one) for one in picks]
        return self._transposed(list(map(fused, spread, self._quads(2 * block.start + 4), first)))

    def _slopes(self, block: range) -> list[Any]:
        return self._transposed(self._quads(2 * block.stop - 4))[-len(block) :]

    def _quads(self, offset: int) -> list[Any]:
        """Four numbers from each lane's row. The k-th vector has those of lanes k, k + 4 and so on."""
        builder, kind = self._builder, ir.VectorType(self._math.scalar, 4).as_pointer()

        def joined(rows: list[Any]) -> Any:
            if len(rows) == 1:
                return builder.load(builder.bitcast(builder.gep(rows[0], [LONG(offset)]), kind), align=4)
            half = len(rows) // 2
            return shuffle(builder, joined(rows[:half]), joined(rows[half:]), list(range(4 * len(rows))))

        return [joined(self._rows[lane::4]) for lane in range(4)]

    def _transposed(self, quads: list[Any]) -> list[Any]:
        """By the shuffles that are cheap on every instruction set."""

        def mixed(first: Any, second: Any, picks: tuple[int, int]) -> Any:
            pattern = (*picks, *(WIDTH + pick for pick in picks))
            return shuffle(
                self._builder, first, second, [quad + p for quad in range(0, WIDTH, 4) for p in pattern]
            )

        a, b, c, d = quads
        halves = [(mixed(a, b, columns), mixed(c, d, columns)) for columns in ((0, 1), (2, 3))]
        return [mixed(*half, picks) for half in halves for picks in ((0, 2), (1, 3))]
