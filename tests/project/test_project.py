"""The docs' tables and lists agree with the code and the kept results."""

import re
import runpy

from helpers import ROOT

import dendlearn as dl
from dendlearn.training.studies.study import KEYS


def test_the_tables_of_reproductions_are_those_of_the_kept_results_and_every_difference_has_its_line():
    names = runpy.run_path(str(ROOT / "benchmarks" / "tabulate.py"))
    assert all(page.read_text(encoding="utf-8") == text for page, text in names["updated_pages"]().items())
    section = (
        (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8").partition("## Where we differ")[2]
    )
    differing = {key for key, rows in names["kept_rows"]().items() if "differs" in str(rows)}
    assert set(re.findall(r"^\| `([\w-]+)` \|", section, re.MULTILINE)) == differing


def test_every_public_name_and_study_key_is_documented():
    reference = "".join(page.read_text() for page in (ROOT / "docs" / "reference").glob("*.md"))
    sweeps = (ROOT / "docs" / "sweeps.md").read_text()
    assert [name for name in dir(dl) if name[0] != "_" and f"`dendlearn.{name}`" not in reference] == []
    assert [key for key in KEYS if f"`{key}`" not in sweeps] == []
    assert all(getattr(dl, name) for name in dir(dl))
