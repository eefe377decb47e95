"""Until its last caller has moved."""

from typing import NamedTuple


class Usual(NamedTuple):
    method: str = "fast"
    defaults: int = 4


TODAY = Usual()
