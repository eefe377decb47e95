"""A self-contained HTML page of figures and a table."""

import base64
import shlex
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any


def format_page(title: str, note: str, command: str, sections: Sequence[Mapping[str, Any]]) -> str:
    """Each section has a `title`, `figures` as PNG bytes, and `rows` as in result.json."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["spread"] = with_spread
    environment.filters["expectation"] = expectation
    template = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        title=title, note=note, command=command, sections=sections
    )


def command_line(*words: object, **options: object) -> str:
    """The command that makes a page again. Options that are None are left out."""
    for name, value in options.items():
        if value is not None:
            words += (f"--{name.replace('_', '-')}", value)
    return shlex.join(["dendlearn", *map(str, words)])


def with_spread(mean: float | None, sd: float | None = None) -> str:
    return "" if mean is None else f"{mean:.3g}" + ("" if sd is None else f" ± {sd:.2g}")


def expectation(row: Mapping[str, Any]) -> str:
    """What a row's verdict was judged against: the published value, the range, or both."""
    published, claim = with_spread(row["published"], row["published_sd"]), row["claim"] or ""
    return f"{published} ({claim})" if published and claim else published or claim
