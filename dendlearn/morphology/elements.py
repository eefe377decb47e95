"""XML as elements that know their line. Nothing is fetched, and no entity is expanded."""

import math
from dataclasses import dataclass, field
from xml.parsers import expat

from dendlearn.morphology.points import require_few_points
from dendlearn.support.errors import InputError
from dendlearn.support.text import StrPath

_TAGS_PER_POINT = 5


@dataclass(eq=False, slots=True)
class Element:
    path: StrPath
    line: int
    tag: str  # without a namespace
    attributes: dict[str, str]
    parent: "Element | None"
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def text(self, name: str) -> str:
        return self.attributes.get(name, "")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")

    def number(self, name: str, default: float | None = None) -> float:
        if (text := self.attributes.get(name)) is None:
            if default is None:
                raise self.error(f"this <{self.tag}> has no {name}. Add it.")
            return default
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{name} is {text[:40]!r}, which is no finite number. Correct it.")
        return value

    def id(self, name: str) -> int:
        if (number := self.number(name)) < 0 or number % 1:
            raise self.error(f"{name} must be a whole number from 0, not {number:g}.")
        return int(number)


def elements(path: StrPath, text: str) -> list[Element]:
    """In the file's order, so the root comes first."""
    require_few_points(path, text.count("<") // _TAGS_PER_POINT)
    parser, blank_lines = expat.ParserCreate(), text[: text.find("<")].count("\n")
    found: list[Element] = []
    inside: list[Element] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        line, parent = parser.CurrentLineNumber + blank_lines, inside[-1] if inside else None
        inside.append(Element(path, line, name.rpartition(":")[2], attributes, parent))
        found.append(inside[-1])
        if parent:
            parent.children.append(inside[-1])

    def declare(name: str, system: str | None, public: str | None, has_own: int) -> None:
        if system or has_own:
            raise InputError(
                f"{path}, line {parser.CurrentLineNumber + blank_lines}: a DOCTYPE may bring in other files or "
                "entities, which are never read. Delete it."
            )

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, declare
    parser.EndElementHandler = lambda name: inside.pop()
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path}, line {error.lineno + blank_lines}: not valid XML ({expat.ErrorString(error.code)}). "
            "If the file was cut off, copy or download it again."
        ) from None
    return found
