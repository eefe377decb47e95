"""The manual is complete, and its build refuses what is broken. `make docs` builds the real one."""

import ast
import inspect
import re
from collections import Counter
from importlib import util

import pytest
from browsing import chromium
from helpers import ROOT

import dendlearn as dl

DOCS = ROOT / "docs"
needs_builder = pytest.mark.skipif(not util.find_spec("properdocs"), reason="it needs the docs extra")

SOUND = {
    "README.md": "# Read me\n\nSee [the guide](docs/guide.md#2--2-rates-f-i) and [a script](examples/one.py).\n",
    "examples/one.py": "print('a script')\n",
    "docs/index.md": "# Home\n\n[Again](guide.md#limits-1), [up](../README.md#read-me), [all](../examples).\n",
    "docs/guide.md": "# Guide\n\n## 2 × 2 rates: `f-I`\n\n## Limits\n\nThe rheobase.\n\n## Limits\n",
}
# For each fault: the page that has it, its text, and part of the complaint.
FAULTS = {
    "link": ("docs/index.md", "[a](gone.md)", "gone.md"),
    "anchor": ("docs/index.md", "[a](guide.md#nowhere)", "#nowhere"),
    "anchor on the same page": ("docs/guide.md", "[a](#not-here)", "#not-here"),
    "picture": ("docs/index.md", "![a](gone.png)", "gone.png"),
    "link to source": ("docs/index.md", "[a](../examples/gone.py)", "gone.py"),
    "link that holds only in the site": (
        "docs/index.md",
        "[a](repository/readme.md)",
        "repository/readme.md",
    ),
    "link in the README": ("README.md", "[a](docs/lost.md)", "lost.md"),
    "anchor in the README": ("README.md", "[a](docs/guide.md#absent)", "#absent"),
    "link in CONTRIBUTING": ("CONTRIBUTING.md", "[a](tests/lost.py)", "lost.py"),
    "picture in HTML": ("README.md", '<img src="docs/a.png">', "in HTML"),
    "page outside the navigation": ("docs/orphan.md", "# Orphan", "orphan.md"),
    "list that only the repository shows": (
        "docs/guide.md",
        "Two:\n- one\n- two",
        "guide.md reads differently",
    ),
}


def build_site(**settings):
    import properdocs.replacement  # noqa: F401 (the plugins import it under the name mkdocs)
    from properdocs.commands.build import build
    from properdocs.config import load_config

    build(load_config(str(ROOT / "properdocs.yml"), **settings))


def build(folder, faults=()):
    """Build a small repository's manual with the project's own settings and hooks."""
    for name, text, *_ in (*SOUND.items(), *faults):
        (folder / name).parent.mkdir(exist_ok=True)
        with (folder / name).open("a", encoding="utf-8") as file:
            file.write(f"{text}\n\n")
    places = {"docs_dir": str(folder / "docs"), "site_dir": str(folder / "site")}
    build_site(nav=["index.md", "guide.md"], **places)
    return folder / "site"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return build(tmp_path_factory.mktemp("manual"))


@needs_builder
def test_each_fault_is_reported_once_and_the_build_fails(tmp_path, caplog):
    from properdocs.exceptions import Abort

    with pytest.raises(Abort, match=f"{len(FAULTS)} warnings"):
        build(tmp_path, FAULTS.values())
    warnings = "\n".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    assert [fault for fault, (*_, complaint) in FAULTS.items() if complaint not in warnings] == []


@needs_builder
def test_headings_have_the_anchors_that_git_hosts_give_them(site):
    anchors = re.findall(r'<h2 id="(.*?)"', (site / "guide.html").read_text(encoding="utf-8"))
    assert anchors == ["2--2-rates-f-i", "limits", "limits-1"]


@needs_builder
def test_from_a_folder_search_and_links_out_of_docs_work_without_the_network(site):
    with chromium() as browser:
        page, requests = browser.new_page(offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((site / "index.html").as_uri())
        page.click("article >> text=up")
        page.click("article >> text=a script")
        assert page.inner_text("article pre").strip() == "print('a script')"
        page.locator("input.md-search__input").press_sequentially("rheobase")
        page.click(".md-search-result__link >> text=The rheobase")
        page.wait_for_url("**/guide.html*#limits")
    assert {url.partition(":")[0] for url in requests} - {"blob", "data"} == {"file"}


@needs_builder
def test_the_real_site_s_search_finds_a_flag_and_puts_the_tutorial_first_for_a_question(tmp_path):
    first_results = {
        "--epochs": "reference/commands.html#dendlearn-train--epochs",
        "--allow-loss": "reference/commands.html#dendlearn-train--allow-loss",
        "how to import a NEURON model": "own-model.html",
    }
    with chromium() as browser:
        build_site(site_dir=str(tmp_path), strict=False)  # `make docs` checks the links
        for query, expected in first_results.items():
            page = browser.new_page(offline=True)
            page.goto((tmp_path / "index.html").as_uri())
            page.fill("input.md-search__input", query)
            page.wait_for_selector(".md-search-result__link")
            page.keyboard.press("Enter")  # opens the best result
            page.wait_for_url(lambda url: "index.html" not in url)
            assert re.sub(r"\?[^#]*", "", page.url) == f"{tmp_path.as_uri()}/{expected}"
            assert query.split()[-1] in page.inner_text(":target" if "#" in expected else "h1")


def test_the_reference_lists_every_public_name_once():
    # Read, not imported, so that it needs no PyTorch.
    source = (ROOT / "dendlearn" / "torch" / "__init__.py").read_text(encoding="utf-8")
    layers = ast.literal_eval(source.partition("__all__ = ")[2])
    pages = "\n".join(page.read_text(encoding="utf-8") for page in (DOCS / "reference").glob("*.md"))
    listed = re.findall(r"^- `dendlearn\.([\w.]+)`$", pages, re.MULTILINE)
    assert Counter(listed) == Counter([*dl.__all__, *(f"torch.{name}" for name in layers)])


@needs_builder
def test_the_reference_shows_real_defaults_and_examples_but_no_private_fields():
    import griffe

    from manual.docstrings import PublicView

    extensions = griffe.load_extensions(PublicView())
    package = griffe.load("dendlearn", search_paths=[ROOT], extensions=extensions, docstring_parser="google")
    fields = [one.name for one in package["Run.__init__"].parameters]
    assert "weights" in fields
    assert [name for name in fields if name[0] == "_"] == []
    assert package["train"].parameters["epochs"].default == "1000"
    assert str(package["load_run"].parameters[0].annotation) == "str | os.PathLike[str]"
    assert package["Step"].docstring.parsed[-1].kind.value == "examples"
    assert "epochs: " in package["train"].docstring.value
    assert str(package["FeatureBinding.__init__"].parameters["max_rate"].annotation) == "float | None"
    assert re.search(r"max_rate: [^:]*\*Range: 2.5 to 1,000 Hz", package["FeatureBinding"].docstring.value)
    for name in (name for name in dl.__all__ if "Args:" in (getattr(dl, name).__doc__ or "")):
        shown = [one for one in package[name].parameters if one.name != "self"]
        real = [key for key in inspect.signature(getattr(dl, name)).parameters if key[0] != "_"]
        assert [one.name for one in shown] == real
        assert not re.search(
            r"Annotated|option\(", " ".join(f"{one.annotation} {one.default}" for one in shown)
        )


def test_the_gallery_shows_every_example_with_the_picture_that_make_gallery_keeps():
    from manual.gallery import PICTURES

    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    examples = [path for path in (ROOT / "examples").iterdir() if path.is_file()]
    assert set(re.findall(r"\(\.\./examples/(.*?)\)", page)) >= {path.name for path in examples}
    assert set(PICTURES) == {path.stem for path in examples}
    assert set(re.findall(r"!\[.*?\]\((.*?)\)", page)) == {picture.kept for picture in PICTURES.values()}
