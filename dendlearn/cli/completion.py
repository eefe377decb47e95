"""The values that a shell offers after a flag. Where there are none, it offers the names of files."""

import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from typer import Context


def brief(text: str) -> str:
    """For a shell's menu. Typer would wrap a longer text, and fish would offer its second line as a word."""
    return textwrap.shorten(text.partition(". ")[0].removesuffix("."), 72, placeholder=" ...")


def choices_in(metavar: str) -> Callable[[], list[str]] | None:
    """A metavar in lower case, such as adaptive|reference, lists all that its option takes."""
    return (lambda: metavar.split("|")) if re.fullmatch(r"[a-z0-9-]+(\|[a-z0-9-]+)+", metavar) else None


def offline_rule_names(ctx: Context) -> list[tuple[str, str]]:
    return [(name, summary) for name, summary in rule_names(ctx) if name != "online"]


def rule_names(ctx: Context) -> list[tuple[str, str]]:
    """Those that suit the --model on the line so far."""

    def find() -> list[Any]:
        from dendlearn.plasticity.rules.catalog import built_in_rules

        return [(name, kind.names[name], kind.models) for name, kind in built_in_rules().items()]

    given = ctx.params.get("model") or "active"
    wanted = {given} if isinstance(given, str) else set(given)
    return [
        (name, brief(text))
        for name, text, models in _remembered("plasticity/rules", find)
        if wanted <= set(models)
    ]


def experiment_names() -> list[tuple[str, str]]:
    def find() -> list[Any]:
        from dendlearn.papers.catalog import NAMES

        return sorted(NAMES.items())

    return [(name, title) for name, title in _remembered("papers", find)]


def _remembered(package: str, find: Callable[[], list[Any]]) -> list[Any]:
    """Importing a catalog takes seconds, so its names are cached until a file of its package changes."""
    from dendlearn.support.cache import Entry

    sources = sorted((Path(__file__).parents[1] / package).glob("*.py"))
    return Entry("completion", [source.read_bytes() for source in sources]).value(find)
