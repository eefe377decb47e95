"""A self-contained HTML page of figures and a table."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dendlearn.plots.viewer.markup import page_head
from dendlearn.support.templates import render

_INPUTS = ("morphology", "second-morphology", "branches", "mnist")  # options that may name a file
# What a page cannot hold or a terminal would act on: control characters, and bytes of a name that are not UTF-8.
_UNPRINTABLE = re.compile(r"[\x01-\x09\x0b-\x1f\udc80-\udcff]+")


def format_page(
    title: str, note: str, command: str, sections: Sequence[Mapping[str, Any]], opening: Sequence[str] = ()
) -> str:
    """Each section has a `title`, `figures` as `Picture`s, and `rows` as in result.json.

    It may have a `viewer`, `tables`, and sentences on what it `shows`, on `reading` it and on what was `found`. If
    there are `opening` paragraphs, the note and the command close the page.
    """
    formats = {"spread": with_spread, "expectation": expectation, "widths": _widths}
    parts = {"title": title, "note": note, "command": command, "sections": sections, "opening": opening}
    return render(__package__, "page.html", head=page_head(title), **parts, **formats)


def _widths(png: bytes) -> str:
    """On a narrow screen a wide figure scrolls sideways, before its lettering gets too small to read."""
    pixels = int.from_bytes(png[16:20], "big")
    return f"max-width: {0.75 * pixels:.0f}px; min-width: {0.4 * pixels:.0f}px"


def command_line(*words: object, **options: object) -> str:
    """The command that makes a page again, from any directory. Options that are None are left out."""
    for name, value in options.items():
        if value is not None:
            is_path = name == "out" or (name in _INPUTS and Path(str(value)).exists())
            words += (f"--{name.replace('_', '-')}", Path(str(value)).resolve() if is_path else value)
    return _UNPRINTABLE.sub(_by_printf, shlex.join(["dendlearn", *map(str, words)]))


def _by_printf(found: re.Match[str]) -> str:
    """For the inside of single quotes."""
    escapes = "".join(f"\\{byte:03o}" for byte in os.fsencode(found[0]))
    return f"""'"$(printf '{escapes}')"'"""


def with_spread(mean: float | None, sd: float | None = None) -> str:
    return "" if mean is None else f"{mean:.3g}" + ("" if sd is None else f" ± {sd:.2g}")


def expectation(row: Mapping[str, Any]) -> str:
    """What a row's verdict was judged against: the published value, the range, or both."""
    published, claim = with_spread(row["published"], row["published_sd"]), row["claim"] or ""
    return f"{published} ({claim})" if published and claim else published or claim
