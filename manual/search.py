"""A ProperDocs hook that lets the search find flags and questions, and work when the site is opened from a folder.

There, a browser may load scripts, but may neither fetch the index nor start a worker from a file. So both are wrapped
in scripts. The theme's own offline plugin would load a helper from the network.
"""

import json
import re
from pathlib import Path

from properdocs.config.defaults import ProperDocsConfig

SCRIPT = "assets/search-worker.js"
WORKER = r"""
window.Worker = class extends Worker {
  constructor() { super(URL.createObjectURL(new Blob([%s], { type: "text/javascript" }))); }

  // Lunr reads a leading hyphen as "without this word", and a word such as "a" as the start of "architecture".
  postMessage(message) {
    const noise = /(?<!\S)(--|(a|an|the|my|I|how|what|do|is|to|of|in|for)\s+(?=\S))/gi;
    if (message.data?.query) message.data.query = message.data.query.replace(noise, "");
    super.postMessage(message);
  }
};
"""
COMMANDS = "reference/commands.html"
HEADING_OR_FLAG = re.compile(
    r'<h2 id="[^"]*">(?P<command>[^<]*)|<tr>(?P<cells>\s*<td>(?P<flags><code>--.*)</td>(\s*<td>(?P<help>.*)</td>)+)'
)


def _index_flags(page: Path) -> list[dict[str, object]]:
    """Give each flag's row an anchor, and return an entry of the search index for it."""
    entries: list[dict[str, object]] = []
    command = ""

    def anchored(found: re.Match[str]) -> str:
        nonlocal command
        if found["command"]:
            command = found["command"]
            return found[0]
        flags = re.findall(r"--[\w-]+", found["flags"])
        anchor, text = command.replace(" ", "-") + flags[0], f"<p><code>{command}</code>: {found['help']}</p>"
        entries.append(
            {"location": f"{COMMANDS}#{anchor}", "title": ", ".join(flags), "text": text, "boost": 2}
        )
        return f'<tr id="{anchor}">{found["cells"]}'

    page.write_text(HEADING_OR_FLAG.sub(anchored, page.read_text(encoding="utf-8")), encoding="utf-8")
    return entries


def on_config(config: ProperDocsConfig) -> None:
    config.extra["polyfills"] = [SCRIPT]  # these load before the theme's own script


def on_post_build(config: ProperDocsConfig) -> None:
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    (site / SCRIPT).write_text(WORKER % json.dumps(worker.read_text(encoding="utf-8")), encoding="utf-8")
    path = site / "search" / "search_index.json"
    index = json.loads(path.read_text(encoding="utf-8"))
    if (site / COMMANDS).exists():
        index["docs"] += _index_flags(site / COMMANDS)
    path.write_text(json.dumps(index), encoding="utf-8")
    path.with_suffix(".js").write_text(f"var __index = {json.dumps(index)}", encoding="utf-8")
