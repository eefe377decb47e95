"""The viewer as HTML: a part of a page, a page of its own, or a frame in a notebook."""

import base64
import hashlib
import html
from collections.abc import Mapping
from functools import cache
from typing import Any

from dendlearn.support.templates import package_text, render

_SCRIPTS = ("unpacking", "colours", "canvas", "scene", "gestures", "charts", "ranking", "viewer")


@cache
def _script() -> str:
    return "\n".join(package_text(__package__, f"{name}.js") for name in _SCRIPTS)


def page_head(title: str) -> str:
    """Its policy lets a page load nothing, and run no script but the viewer's."""
    digest = base64.b64encode(hashlib.sha256(_script().encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    theme = package_text(__package__, "theme.css")
    return render(__package__, "head.html", title=title, policy=policy, theme=theme)


def viewer_part(data: Mapping[str, Any]) -> str:
    """For a page that has `page_head`. docs/architecture.md describes the data."""
    style = package_text(__package__, "viewer.css")
    return render(__package__, "viewer.html", data=data, style=style, script=_script())


def viewer_page(title: str, data: Mapping[str, Any]) -> str:
    return render(__package__, "alone.html", title=title, head=page_head(title), viewer=viewer_part(data))


def notebook_frame(title: str, page: str) -> str:
    """A frame keeps the page's styles and script apart from the notebook's. The page sets its height."""
    style = "width: 100%; height: 640px; border: 0"
    return f'<iframe title="{html.escape(title)}" style="{style}" srcdoc="{html.escape(page)}"></iframe>'
