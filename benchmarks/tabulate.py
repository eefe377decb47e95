"""Rewrites the tables of results in docs/reproduction.md and docs/reproduction-results.md, from docs/results/.

    python -m benchmarks.tabulate [OUT ...]

Each OUT is a folder of `dendlearn reproduce`. Its figures replace the kept ones of the same names.
"""

import json
import shlex
import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from dendlearn.papers.catalog import PARTS
from dendlearn.plots.page import expectation, with_spread

DOCS = Path(__file__).parents[1] / "docs"
Rows = list[dict[str, Any]]


def keep(folder: Path) -> None:
    new = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    for key, figure in new["figures"].items():
        path = DOCS / "results" / ("bh2021.json" if PARTS[key].needs_cell else "reduced-models.json")
        kept = json.loads(path.read_text(encoding="utf-8"))
        command = shlex.join(Path(word).name for word in shlex.split(figure["command"]))  # no machine's paths
        rows = [row for row in kept["rows"] if row["figure"] != key]
        rows += [row for row in new["rows"] if row["figure"] == key]
        kept["rows"] = sorted(rows, key=lambda row: list(PARTS).index(row["figure"]))
        kept["figures"][key] = figure | {"command": command}
        text = json.dumps(kept, ensure_ascii=False).replace('{"name"', '\n{"name"')
        path.write_text(text.replace('"}, "', '"},\n"') + "\n", encoding="utf-8")
        if (picture := DOCS / "results" / f"{key}.png").exists():
            shutil.copy(folder / picture.name, picture)


def kept_rows() -> dict[str, Rows]:
    files = sorted((DOCS / "results").glob("*.json"))
    rows = [row for path in files for row in json.loads(path.read_text(encoding="utf-8"))["rows"]]
    rows.sort(key=lambda row: list(PARTS).index(row["figure"]))
    return {figure: list(own) for figure, own in groupby(rows, key=lambda row: row["figure"])}


def _verdicts(figures: dict[str, Rows]) -> Iterator[Iterable[object]]:
    for figure, rows in figures.items():
        counts = Counter(row["verdict"] for row in rows)
        judged = counts["agrees"] + counts["differs"] + counts["inconclusive"]
        agrees = "agrees" + f" in {counts['agrees']} of {judged}" * (counts["agrees"] < judged)
        verdict = f"**differs** in {counts['differs']} of {judged}" if counts["differs"] else agrees
        undecided = f"; {counts['inconclusive']} undecided" * bool(counts["inconclusive"])
        shown = PARTS[figure].title.rpartition(": ")[2]
        yield f"`{figure}`", shown, rows[0]["scale"], verdict + undecided if judged else "no claim to judge"


def _results(figures: dict[str, Rows]) -> Iterator[Iterable[object]]:
    for figure, rows in figures.items():
        for row in rows:
            yield (
                f"**{figure}**" * (row is rows[0]),
                row["name"],
                with_spread(row["measured"], row["sd"]) or "none",
                row["n"] or "",
                expectation(row),
                row["scale"],
                (row["verdict"] or "").replace("differs", "**differs**"),
            )


def updated_pages() -> dict[Path, str]:
    figures, pages = kept_rows(), {}
    for name, header, table in (
        ("reproduction.md", "| Figure | Subject | Scale | Verdict |\n", _verdicts(figures)),
        (
            "reproduction-results.md",
            "| Figure | Quantity | Ours ± SD | n | Published, or range | Scale | Verdict |\n",
            _results(figures),
        ),
    ):
        before, _, rest = (DOCS / name).read_text(encoding="utf-8").partition(header)
        lines = [
            "|---" * header.count(" |") + "|",
            *(f"| {' | '.join(map(str, cells))} |" for cells in table),
        ]
        pages[DOCS / name] = (
            before + header + "\n".join(lines) + ("".join(rest.partition("\n\n")[1:]) or "\n")
        )
    return pages


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        keep(Path(argument))
    for page, content in updated_pages().items():
        page.write_text(content, encoding="utf-8")
