"""A ProperDocs hook that makes links out of docs/ work in the site, as they do in the repository.

Whatever a page links to becomes part of the site, under repository/: Markdown as a page, source as a highlighted
listing, and a picture as it is. ProperDocs then checks those links like any other, the README's included.
"""

import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from xml.etree.ElementTree import Element

from markdown import Extension, Markdown
from markdown.treeprocessors import Treeprocessor
from markdown_it import MarkdownIt
from properdocs.config.defaults import ProperDocsConfig
from properdocs.structure.files import File, Files, InclusionLevel
from properdocs.structure.pages import Page
from properdocs.utils import get_relative_url

log = logging.getLogger("properdocs.hooks.repository_links")

PICTURES = {".gif", ".jpg", ".png", ".svg"}
LANGUAGES = {".cff": "yaml", ".py": "python", ".pyi": "python", ".toml": "toml", ".yml": "yaml"}


def _target(url: str, page: Path) -> Path | None:
    """The file that a relative link leads to in the repository."""
    parts = urlsplit(url)
    if parts.scheme or parts.netloc or not parts.path or parts.path.startswith("/"):
        return None
    return Path(os.path.normpath(page.parent / unquote(parts.path)))


def _targets(page: Path) -> Iterator[Path]:
    for block in MarkdownIt("js-default").parse(page.read_text(encoding="utf-8")):
        for token in block.children or ():
            if target := _target(str(token.attrs.get("href") or token.attrs.get("src") or ""), page):
                yield target


def _is_in_docs(path: Path, docs: Path) -> bool:
    """A folder is not, since a site cannot show one."""
    return path.is_relative_to(docs) and path.is_file()


def _outside_files(docs: Path) -> set[Path]:
    """The top folder's pages, and all else outside docs/ that can be reached by links."""
    found = set(docs.parent.glob("*.md"))
    unread = [*docs.rglob("*.md"), *found]
    while unread:
        for target in set(_targets(unread.pop())) - found:
            if target.exists() and target.is_relative_to(docs.parent) and not _is_in_docs(target, docs):
                found.add(target)
                unread += [target] if target.suffix == ".md" else []
    return found


def _site_path(path: Path, docs: Path) -> str:
    if _is_in_docs(path, docs):
        return path.relative_to(docs).as_posix()
    # In lower case, since ProperDocs would take a README.md for its folder's index.
    name = f"repository/{path.relative_to(docs.parent).as_posix().lower()}".replace("/.", "/dot-")
    return name if path.suffix in {".md", *PICTURES} else f"{name}.md"


def _folder_listing(folder: Path, docs: Path) -> str:
    lines = []
    for path in sorted(folder.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            name = f"`{path.relative_to(folder).as_posix()}`"
            url = get_relative_url(quote(_site_path(path, docs)), _site_path(folder, docs))
            lines.append(f"- [{name}]({url})" if _is_in_docs(path, docs) else f"- {name}")
    return "\n".join(lines)


def _source_listing(path: Path) -> str:
    text = path.read_text(encoding="utf-8").rstrip()
    fence = "```" + max(re.findall("`+", text), key=len, default="")
    return f"{fence}{LANGUAGES.get(path.suffix, 'text')}\n{text}\n{fence}"


def _listing(path: Path, docs: Path) -> str:
    name = path.relative_to(docs.parent).as_posix()
    settings = f"---\ntitle: {name}\nsearch:\n  exclude: true\nhide: [navigation, toc]\n---"
    return f"{settings}\n# `{name}`\n\n{_folder_listing(path, docs) if path.is_dir() else _source_listing(path)}\n"


class _Relink(Extension, Treeprocessor):
    """Points each link of the current page at the place that its target has in the site."""

    docs: Path
    page: File

    def extendMarkdown(self, md: Markdown) -> None:
        md.treeprocessors.register(self, "repository_links", 1)  # just before ProperDocs checks the links

    def run(self, root: Element) -> None:
        source = Path(self.page.abs_src_path or self.docs / self.page.src_uri)
        for element in (*root.iter("a"), *root.iter("img")):
            key = "href" if element.tag == "a" else "src"
            url = element.get(key, "")
            target = _target(url, source)
            if target and target.exists() and target.is_relative_to(self.docs.parent):
                path = get_relative_url(quote(_site_path(target, self.docs)), self.page.src_uri)
                element.set(key, urlsplit(url)._replace(path=path).geturl())
            elif target:
                # ProperDocs would miss a link that is wrong in the repository and happens to be right in the site.
                name = source.relative_to(self.docs.parent)
                log.warning(f"{name} links to '{url}', which is not in the repository.")
                element.set(key, "#")


_relink = _Relink()


def on_config(config: ProperDocsConfig) -> None:
    _relink.docs = Path(config.docs_dir)
    config.markdown_extensions.append(_relink)


def on_files(files: Files, config: ProperDocsConfig) -> None:
    docs = Path(config.docs_dir)
    for path in sorted(_outside_files(docs)):
        name, unlisted = _site_path(path, docs), InclusionLevel.NOT_IN_NAV
        if path.suffix in {".md", *PICTURES}:
            files.append(File.generated(config, name, abs_src_path=str(path), inclusion=unlisted))
        else:
            files.append(File.generated(config, name, content=_listing(path, docs), inclusion=unlisted))


def on_page_markdown(markdown: str, page: Page, **_: object) -> None:
    _relink.page = page.file
