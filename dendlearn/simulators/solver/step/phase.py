"""What a phase of the step is, and how a list of them becomes straight code."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dendlearn.simulators.solver.layout import Layout

Form = Callable[..., None]


@dataclass(frozen=True, eq=False)
class Phase:
    """Its forms are inlined functions. Each parameter names a field of `Work` or `Now`, or is `now` itself.

    They are the derivatives of the discrete step, with its length held fixed.
    """

    forward: Form
    linearise: Form | None = None  # its part of y and of the `Slopes`, at a `Point`
    tangent: Form | None = None
    adjoint: Form | None = None  # the transpose of the tangent
    constants: Callable[[Layout], Any] = lambda layout: None  # what its forms get as `constants`


class Method(NamedTuple):
    advance: tuple[Phase, ...]  # from v[n] to v[n+1]
    # Between steps, and so also on a run's first state. At the edge of two blocks they are run for each.
    observe: tuple[Phase, ...]

    @property
    def phases(self) -> tuple[Phase, ...]:
        return self.advance + self.observe


def in_order(
    fixed: Method,
    adaptive: Method,
    part: Callable[[Method], Sequence[Phase]],
    *forms: str,
    needs: str = "cable",
) -> Any:
    """A compiled function of `Work`, `Now` and a `Point`, which calls each form of its method's `part` in turn.

    It does nothing if the field that it `needs` is None.
    """

    def arguments(form: Form, place: int, parts: dict[str, Any], constants: Sequence[Any]) -> list[Any]:
        names = inspect.signature(form).parameters
        return [constants[place] if name == "constants" else parts[name] for name in names]

    @intrinsic
    def call_forms(typing: Any, work: Any, now: Any, point: Any) -> Any:
        fields = *work.fields, *now.fields, "now", "point"
        kinds, calls = dict(zip(fields, (*work, *now, now, point), strict=True)), []
        method = fixed if kinds["control"] == types.none else adaptive
        phases = () if kinds[needs] == types.none else part(method)
        for form, place in (
            (getattr(one, name), method.phases.index(one)) for name in forms for one in phases
        ):
            if form and types.none not in (given := arguments(form, place, kinds, kinds["constants"])):
                calls.append((form, place, types.Dispatcher(form).get_call_type(typing, tuple(given), {})))

        def lower(context: Any, builder: Any, _: Any, values: Any) -> None:
            unpacked = [part for value in values[:2] for part in cgutils.unpack_tuple(builder, value)]
            parts = dict(zip(fields, (*unpacked, *values[1:]), strict=True))
            constants = cgutils.unpack_tuple(builder, parts["constants"])
            for form, place, signature in calls:
                function = context.get_function(types.Dispatcher(form), signature)
                function(builder, arguments(form, place, parts, constants))

        return types.void(work, now, point), lower

    return call_forms
