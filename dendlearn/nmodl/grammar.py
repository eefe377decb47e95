"""The syntax of density mechanisms."""

import re
from functools import cache
from typing import Any

from dendlearn.nmodl.text import arithmetic_only, line_at, refusal

MAX_NESTING = 100  # levels of blocks and expressions

Syntax = Any  # a Lark tree or token

_GRAMMAR = r"""
start: (_interface | _units | declarations | define | local | block | routine)*

_interface: "NEURON" "{" (suffix | useion | listed)* "}"
suffix: "SUFFIX" NAME
useion: "USEION" NAME ["READ" names] ["WRITE" names] ["VALENCE" SIGNED]
!listed: ("RANGE" | "GLOBAL" | "NONSPECIFIC_CURRENT" | "ELECTRODE_CURRENT") names
names: NAME ("," NAME)*

_units: "UNITS" "{" (unit_name | factor)* "}"
unit_name: UNIT "=" UNIT
factor: NAME "=" (SIGNED | UNIT) "->"? UNIT
define: "DEFINE" NAME SIGNED
!declarations: ("PARAMETER" | "CONSTANT" | "ASSIGNED" | "STATE" | "INDEPENDENT") "{" declared* "}"
declared: NAME [size] ["=" SIGNED] (UNIT | LIMITS | bounds | starts)*
size: "[" (SIGNED | NAME) "]"
bounds: "FROM" (SIGNED | NAME) "TO" (SIGNED | NAME) ("WITH" SIGNED)?
starts: "START" SIGNED
local: "LOCAL" local_name ("," local_name)*
local_name: NAME [size]

!block: ("INITIAL" | "BREAKPOINT") body
!routine: ("PROCEDURE" | "FUNCTION") NAME arguments body | ("DERIVATIVE" | "KINETIC" | "LINEAR") NAME body
arguments: "(" (NAME UNIT? ("," NAME UNIT?)*)? ")" UNIT?
body: "{" _statement* "}"

_statement: assign | call | local | branch | loop | while | solve | table | body | return | conductance
    | rate | reaction | decay | flux | conserve | compartment | equation
assign: variable "=" value
branch: "if" "(" value ")" body ["else" (body | branch)]
loop: "FROM" NAME "=" value "TO" value ["BY" value] body
while: "while" "(" value ")" body
!solve: "SOLVE" NAME [("METHOD" | "STEADYSTATE") NAME]
table: "TABLE" [names] ["DEPEND" names] "FROM" value "TO" value "WITH" (INTEGER | NAME)
!return: "RETURN"
conductance: "CONDUCTANCE" NAME ("USEION" NAME)?
rate: NAME "'" ["[" value "]"] "=" value
reaction: REACTS side "<->" side "(" value "," value ")"
decay: REACTS side "->" "(" value ")"
flux: REACTS side "<<" "(" value ")"
conserve: "CONSERVE" side "=" value
side: species ("+" species)*
species: [INTEGER] NAME ["[" value "]"]
compartment: "COMPARTMENT" [NAME ","] value "{" NAME* "}"
equation: TILDE value "=" value

?value: conjunction (OR conjunction)*
?conjunction: equality (AND equality)*
?equality: comparison (EQUALS comparison)*
?comparison: sum (COMPARES sum)*
?sum: term ((PLUS | MINUS) term)*
?term: signed ((TIMES | OVER) signed)*
?signed: power | (MINUS | NOT) signed
?power: _atom (CARET signed)?
_atom: QUANTITY | variable | call | "(" value ")"
variable: NAME ["[" value "]"]
call: NAME "(" (_argument ("," _argument)*)? ")"
_argument: value | STRING

OR: "||"
AND: "&&"
EQUALS: /==|!=/
COMPARES: /<=|>=|<|>/
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
NOT: "!"
CARET: "^"
REACTS.2: /~(?=[^=~(]*(<<|->))/
TILDE: "~"
NAME: /[A-Za-z][A-Za-z0-9_]*/
INTEGER: /[0-9]{1,9}/
NUMBER: /([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?/
UNIT: /\([^(){}";#\\]*\)/
SIGNED: /[-+]?/ /[ \t]*/ NUMBER
QUANTITY: NUMBER (/\s*/ UNIT)?
LIMITS: /<[-+0-9.eE,\s]*>/
STRING: "\"\""
%ignore /\s+/
"""
_WITHOUT_EFFECT = re.compile(r"\b(UNITSON|UNITSOFF|THREADSAFE|PROTECT|MUTEXLOCK|MUTEXUNLOCK)\b")
_EITHER_CASE = re.compile(r"\b(IF|ELSE|WHILE)\b")


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", propagate_positions=True)


def syntax_tree(source: str, file: str) -> Syntax:
    from lark import UnexpectedInput

    text = _WITHOUT_EFFECT.sub(" ", arithmetic_only(source, file))
    text = _EITHER_CASE.sub(lambda found: found[0].lower(), text)
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        if getattr(getattr(error, "token", None), "type", "") == "$END":
            raise refusal(file, line_at(text, len(text.rstrip())), "the file ends inside a block") from None
        position = error.pos_in_stream or 0
        rest = text[position : position + 30].partition("\n")[0].strip()
        raise refusal(file, line_at(text, position), f"{rest!r} is not NMODL that can stand here") from None
    level = [tree]
    for _ in range(MAX_NESTING):
        level = [child for parent in level for child in parent.children if hasattr(child, "children")]
    if level:
        raise refusal(file, line_of(level[0]), f"it is nested deeper than the limit of {MAX_NESTING} levels")
    return tree


def line_of(syntax: Syntax) -> int:
    return int(getattr(getattr(syntax, "meta", syntax), "line", 1))


def variable(name: Syntax) -> Syntax:
    """The syntax of a plain variable, at the name's line."""
    from lark import Tree

    return Tree("variable", [name, None])


def number(token: Syntax) -> float:
    """Without its unit, which has no effect."""
    return float("".join(token.partition("(")[0].split()))
