"""A mod file's declarations and blocks."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from dendlearn.nmodl.grammar import Syntax, line_of, number, syntax_tree
from dendlearn.nmodl.text import Refusal, refusal
from dendlearn.nmodl.units import unit_size

MAX_ARRAY = 1000  # elements
SIMULATOR_NAMES = ("celsius", "dt", "t", "diam", "area")  # NEURON sets them, whatever the file declares


def ion_variables(ion: str) -> tuple[str, ...]:
    """NEURON's names of its inner and outer concentration, its reversal, and lastly its current."""
    return f"{ion}i", f"{ion}o", f"e{ion}", f"i{ion}"


@dataclass(frozen=True)
class IonUse:
    name: str
    reads: tuple[str, ...]
    writes: tuple[str, ...]

    @property
    def written_concentrations(self) -> list[str]:
        return [name for name in self.writes if name in (f"{self.name}i", f"{self.name}o")]


@dataclass(frozen=True)
class Variable:
    kind: str  # PARAMETER, ASSIGNED, STATE or LOCAL
    size: int | None = None  # of an array
    default: float = 0.0


@dataclass(frozen=True)
class Block:
    kind: str
    arguments: tuple[str, ...]
    body: Syntax


@dataclass(eq=False)
class Mechanism:
    source: str = field(repr=False)
    file: str
    name: str = ""
    ions: list[IonUse] = field(default_factory=list)
    listed: dict[str, str] = field(default_factory=dict)  # RANGE or GLOBAL, by variable
    currents: list[str] = field(default_factory=list)
    is_electrode: bool = False  # then NEURON counts all its currents inwards
    variables: dict[str, Variable] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    units: dict[str, float | None] = field(default_factory=dict, repr=False)  # its own, in SI
    blocks: dict[str, Block] = field(default_factory=dict, repr=False)
    declared_celsius: float | None = None  # the temperature that its author had in mind, which NEURON ignores

    @cached_property
    def used_names(self) -> set[str]:
        """Of the variables and functions in its blocks."""
        return {str(one.children[0]) for one in self.find("variable") + self.find("call")}

    @cached_property
    def shared_keys(self) -> set[str]:
        return {key for name in self.variables if self.is_shared(name) for key in self.keys(name)}

    @cached_property
    def state_keys(self) -> list[str]:
        return [key for name, one in self.variables.items() if one.kind == "STATE" for key in self.keys(name)]

    @property
    def reads_celsius(self) -> bool:
        return not self.used_names.isdisjoint(("celsius", "nrn_ghk"))

    def find(self, kind: str) -> list[Syntax]:
        """All statements or expressions of one kind in its blocks."""
        return [one for block in self.blocks.values() for one in block.body.find_data(kind)]

    def refuse(self, syntax: Syntax, reason: str) -> Refusal:
        return refusal(self.file, line_of(syntax), reason, self.name)

    def keys(self, name: str) -> list[str]:
        """NEURON's name for a variable, or for each element of an array."""
        size = self.variables[name].size
        return [f"{name}_{self.name}"] if size is None else [f"{name}_{self.name}[{k}]" for k in range(size)]

    def is_ionic(self, name: str) -> bool:
        return any(name in ion.reads + ion.writes for ion in self.ions)

    def is_shared(self, name: str) -> bool:
        """Whether NEURON keeps one value for all compartments."""
        kind = self.variables[name].kind
        usual = "GLOBAL" if kind in ("PARAMETER", "LOCAL") else "RANGE"
        is_own = self.is_ionic(name) or name in self.currents or kind == "STATE"
        return not is_own and self.listed.get(name, usual) == "GLOBAL"


@lru_cache(256)
def parse_mechanism(source: str, file: str) -> Mechanism:
    """Whatever cannot be simulated is a `Refusal` that names the line, here or when the blocks are run."""
    mechanism = Mechanism(source, file)
    tree = syntax_tree(source, file)
    for item in tree.children:
        _declare(mechanism, item)
    if not mechanism.name:
        raise mechanism.refuse(tree, "there is no SUFFIX, so this is not a density mechanism")
    for name in (*(n for ion in mechanism.ions for n in ion.reads + ion.writes), *mechanism.currents):
        mechanism.constants.pop(name, None)
        mechanism.variables.setdefault(name, Variable("ASSIGNED"))
    for name in ("v", *SIMULATOR_NAMES):
        mechanism.variables.pop(name, None)
    _declare_starts(mechanism)
    return mechanism


def require_methods(mechanism: Mechanism) -> None:
    """NEURON compiles a DERIVATIVE block that is solved without a METHOD, but its author meant something else."""
    for statement in mechanism.find("solve"):
        _, name, _, method = statement.children
        if method is None and name in mechanism.blocks and mechanism.blocks[name].kind == "DERIVATIVE":
            cure = f"write SOLVE {name} METHOD cnexp, or METHOD derivimplicit"
            raise mechanism.refuse(
                statement, f"SOLVE {name} has no METHOD, so NEURON never advances its states; {cure}"
            )


def _declare_starts(mechanism: Mechanism) -> None:
    """A STATE m starts from m0, which a file may use, or show to scripts, without declaring it."""
    for name, variable in list(mechanism.variables.items()):
        start = f"{name}0"
        is_named = start in mechanism.listed or start in mechanism.used_names
        if variable.kind == "STATE" and is_named and start not in mechanism.variables:
            kind = "ASSIGNED" if start in mechanism.listed else "LOCAL"
            mechanism.variables[start] = Variable(kind, default=variable.default)


def _declare(mechanism: Mechanism, item: Syntax) -> None:
    match (item.data, *item.children):
        case ("suffix", name):
            mechanism.name = str(name)
        case ("useion", name, reads, writes, _):
            ion = IonUse(str(name), names_in(reads), names_in(writes))
            if wrong := set(ion.reads + ion.writes) - set(ion_variables(name)):
                raise mechanism.refuse(item, f"{min(wrong)} is not a variable of the ion {name}")
            mechanism.ions.append(ion)
            mechanism.currents += [current for current in ion.writes if current == f"i{name}"]
        case ("listed", "RANGE" | "GLOBAL" as kind, names):
            mechanism.listed |= dict.fromkeys(names_in(names), str(kind))
        case ("listed", kind, names):
            if taken := {"v", *SIMULATOR_NAMES}.intersection(names_in(names)):
                raise mechanism.refuse(item, f"a current cannot be called {min(taken)}")
            mechanism.currents += names_in(names)
            mechanism.is_electrode |= kind == "ELECTRODE_CURRENT"
        case ("unit_name", name, unit):
            mechanism.units[name.strip("() \t")] = unit_size(unit, mechanism.units)
        case ("factor", name, amount, unit):
            is_unit, own = amount.type == "UNIT", mechanism.units
            sizes = (unit_size(amount, own), unit_size(unit, own)) if is_unit else (number(amount), 1.0)
            if not (sizes[0] is not None and sizes[1]):
                raise mechanism.refuse(item, f"the constant {amount} {unit} is unknown; give it as a number")
            mechanism.constants[str(name)] = sizes[0] / sizes[1]
        case ("define", name, value):
            mechanism.constants[str(name)] = number(value)
        case ("declarations", kind, _, *declared, _) if kind != "INDEPENDENT":
            for name, size, value, *more in (one.children for one in declared):
                start = [one.children[0] for one in more if getattr(one, "data", "") == "starts"]
                # NEURON keeps 6 digits of a START value.
                default = float(f"{number(start[0]):g}") if start else number(value or "0")
                if name == "celsius" and value:
                    mechanism.declared_celsius = default
                if kind == "CONSTANT":
                    mechanism.constants[str(name)] = default
                elif kind == "STATE" or name not in mechanism.variables:
                    mechanism.variables[str(name)] = Variable(str(kind), array_size(mechanism, size), default)
        case ("local", *declared):
            for name, size in (one.children for one in declared):
                mechanism.variables[str(name)] = Variable("LOCAL", array_size(mechanism, size))
        case ("block", kind, body):
            _add_block(mechanism, kind, Block(str(kind), (), body))
        case ("routine", kind, name, *arguments, body):
            given = tuple(str(token) for one in arguments for token in one.children if token.type == "NAME")
            _add_block(mechanism, name, Block(str(kind), given, body))


def _add_block(mechanism: Mechanism, name: Syntax, block: Block) -> None:
    if name in mechanism.blocks:
        raise mechanism.refuse(name, f"{name} is defined twice")
    mechanism.blocks[str(name)] = block


def names_in(names: Syntax) -> tuple[str, ...]:
    return tuple(map(str, names.children)) if names else ()


def array_size(mechanism: Mechanism, size: Syntax) -> int | None:
    if size is None:
        return None
    (token,) = size.children
    count = mechanism.constants.get(token, 0.0) if token.type == "NAME" else number(token)
    if not 1 <= count <= MAX_ARRAY:
        raise mechanism.refuse(size, f"an array must have a fixed size from 1 to {MAX_ARRAY:,}")
    return int(count)
