"""A ProperDocs hook that keeps a page the same in the site as in the repository.

Git hosts read CommonMark, and ProperDocs an older dialect. So headings get the hosts' anchors, and a page fails the
build if the two would find different lists, tables, code or links in it.
"""

import logging
import re
from collections import Counter
from collections.abc import Callable
from html import unescape
from itertools import zip_longest

from markdown_it import MarkdownIt
from properdocs.config.defaults import ProperDocsConfig
from properdocs.structure.pages import Page

log = logging.getLogger("properdocs.hooks.plain_markdown")

STRUCTURE = re.compile(r"<(/?(?:h[1-6]|ul|ol|li|table|tr|td|th|pre|blockquote|em|strong|a|img))\b[^>]*>")
PERMALINK = re.compile(r'<a class="headerlink".*?</a>')


def _anchor_maker() -> Callable[[str, str], str]:
    seen: Counter[str] = Counter()

    def anchor(heading: str, separator: str) -> str:
        name = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", separator)
        seen[name] += 1
        return name if seen[name] == 1 else f"{name}{separator}{seen[name] - 1}"

    return anchor


def _outline(html: str) -> list[tuple[str, str]]:
    """Each structural tag, with the text that follows it."""
    parts = STRUCTURE.split(PERMALINK.sub("", html))
    texts = (" ".join(unescape(re.sub(r"<[^>]*>", "", part)).split()) for part in parts[2::2])
    return list(zip(parts[1::2], texts, strict=True))


def on_page_markdown(markdown: str, config: ProperDocsConfig, **_: object) -> None:
    config.mdx_configs["toc"]["slugify"] = _anchor_maker()


def on_page_content(html: str, page: Page, **_: object) -> None:
    source, name = page.markdown or "", page.file.src_uri
    if re.search("^::: ", source, re.MULTILINE):  # docstrings appear in the site alone
        return
    reader = MarkdownIt("commonmark").enable("table")
    for block in reader.parse(source):
        for token in (block, *(block.children or ())):
            if token.type.startswith("html") and re.search(r"\b(href|src)=", token.content):
                log.warning(f"{name} has a link or picture in HTML, which cannot be checked. Use Markdown.")
    pairs = zip_longest(_outline(reader.render(source)), _outline(html), fillvalue=("end", ""))
    if differing := next((pair for pair in pairs if pair[0] != pair[1]), None):
        repository, site = (f"<{tag}> {text}" for tag, text in differing)
        log.warning(
            f"{name} reads differently in the repository and in the site. Leave an empty line around a list or "
            f"table, and indent by four spaces within a list.\nRepository: {repository}\nSite: {site}"
        )
