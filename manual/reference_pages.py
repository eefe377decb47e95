"""A ProperDocs hook that fills the pages in docs/reference/, from the docstrings and from the commands' help."""

import re

from properdocs.structure.pages import Page

from manual.commands import command_reference


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "reference/commands.md":
        return f"{markdown}\n{command_reference()}"
    if not page.file.src_uri.startswith("reference/"):
        return markdown
    return re.sub(r"^- `(dendlearn\.[\w.]+)`$", r"::: \1\n", markdown, flags=re.MULTILINE)
