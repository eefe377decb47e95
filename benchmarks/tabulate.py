"""Rewrites the table that ends docs/reproduction.md, from the result.json files kept in docs/results/."""

import json
from pathlib import Path

from dendlearn.experiments.catalog import PARTS
from dendlearn.plots.page import with_spread

DOCS = Path(__file__).parents[1] / "docs"
HEADER = "| Figure | Quantity | Ours ± SD | n | Published, or range | Scale | Verdict |\n"


def updated_page() -> str:
    files = sorted((DOCS / "results").glob("*.json"))
    rows = [row for path in files for row in json.loads(path.read_text(encoding="utf-8"))["rows"]]
    lines, last = ["|---" * 7 + "|\n"], None
    for row in sorted(rows, key=lambda row: list(PARTS).index(row["figure"])):
        published, claim = with_spread(row["published"], row["published_sd"]), row["claim"] or ""
        cells = (
            f"**{row['figure']}**" * (row["figure"] != last),
            row["name"],
            with_spread(row["measured"], row["sd"]) or "none",
            row["n"] or "",
            f"{published} ({claim})" if published and claim else published or claim,
            row["scale"],
            (row["verdict"] or "").replace("differs", "**differs**"),
        )
        lines.append("| " + " | ".join(map(str, cells)) + " |\n")
        last = row["figure"]
    text = (DOCS / "reproduction.md").read_text(encoding="utf-8")
    return text.partition(HEADER)[0] + HEADER + "".join(lines)


if __name__ == "__main__":
    (DOCS / "reproduction.md").write_text(updated_page(), encoding="utf-8")
