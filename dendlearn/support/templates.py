"""Filling in the HTML templates that lie beside the code. Whatever is filled in stays text."""

import base64
from importlib import resources
from typing import Any


def package_text(package: str, name: str) -> str:
    return (resources.files(package) / name).read_text(encoding="utf-8")


def render(package: str, name: str, **values: Any) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(package_text(package, name)).render(values)
