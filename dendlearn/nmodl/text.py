"""What comes before parsing: comments, C, limits, and constructs that are refused on sight."""

import re

from dendlearn.support.errors import InputError

MAX_CHARACTERS = 200_000

RETURN = "VERBATIM\nreturn 0;\nENDVERBATIM"
_NOT_CODE = re.compile(
    r"""(?P<string>"[^"\n]*")
    | \bREPRESENTS\s+\S+ | [:?][^\n]* | \bTITLE\b[^\n]* | \bCOMMENT\b.*?(?:\bENDCOMMENT\b|\Z)
    | \bVERBATIM\b(?P<c>.*?)(?:\bENDVERBATIM\b|\Z)""",
    re.DOTALL | re.VERBOSE,
)
# Comments, and the string in which old version control kept a file's revision.
_C_WITHOUT_EFFECT = re.compile(
    r'/\*.*?(?:\*/|\Z)|//[^\n]*|static (const )?char rcsid\[\] *= *"[^"\n]*";', re.DOTALL
)
_REFUSED = {
    **dict.fromkeys(("POINTER", "BBCOREPOINTER", "EXTERNAL"), "reads a variable outside its compartment"),
    "RANDOM": "draws random numbers",
    **dict.fromkeys(("BEFORE", "AFTER", "CONSTRUCTOR", "DESTRUCTOR"), "runs outside the usual step"),
    **dict.fromkeys(("POINT_PROCESS", "ARTIFICIAL_CELL", "NET_RECEIVE"), "is not for a density mechanism"),
    "LONGITUDINAL_DIFFUSION": "couples neighbouring compartments",
    "FUNCTION_TABLE": "takes its values from a script",
    "INCLUDE": "refers to another file",
    "VERBATIM": "holds C code",
    **dict.fromkeys(("NONLINEAR", "DISCRETE", "PARTIAL", "LAG", "WATCH"), "is not supported"),
}
_REFUSED_WORD = re.compile(rf"(?<![A-Za-z_])({'|'.join(_REFUSED)})(?!\w)")


class Refusal(InputError):
    """A mechanism cannot be simulated as NEURON would."""

    mechanism = ""  # its name, once that is known


def refusal(file: str, line: int, reason: str, mechanism: str = "") -> Refusal:
    error = Refusal(f"{file}, line {line}: {reason}.")
    error.mechanism = mechanism
    return error


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def without_comments(source: str) -> str:
    """Lines keep their numbers. VERBATIM is dropped, or left as the word RETURN or VERBATIM if it does anything."""

    def blank(found: re.Match[str]) -> str:
        word = '""' if found["string"] else " "
        if c := "".join(_C_WITHOUT_EFFECT.sub("", found["c"] or "").split()):
            word = " RETURN " if c in ("return0;", "return;", "return(0);") else " VERBATIM "
        return word + "\n" * found[0].count("\n")

    return _NOT_CODE.sub(blank, source.replace("\r\n", "\n").replace("\r", "\n"))


def arithmetic_only(source: str, file: str) -> str:
    """The text that is parsed."""
    if len(source) > MAX_CHARACTERS:
        raise Refusal(f"{file}: longer than the limit of {MAX_CHARACTERS:,} characters.")
    text = without_comments(source)
    if found := _REFUSED_WORD.search(text):
        raise refusal(file, line_at(text, found.start()), f"{found[1]} {_REFUSED[found[1]]}")
    return text


def for_neuron(source: str, file: str) -> str:
    """Exactly what was parsed, so that nothing which we took for a comment can reach a C compiler."""
    return re.sub(r"\bRETURN\b", f"\n{RETURN}\n", arithmetic_only(source, file))
