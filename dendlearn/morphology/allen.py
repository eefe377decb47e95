"""The Allen Cell Types Database. Its data are for noncommercial use, so they are downloaded, never shipped."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import AliasPath, BaseModel, Field

from dendlearn.morphology.swc import parse_swc
from dendlearn.support.arguments import validated
from dendlearn.support.errors import DendlearnError, InputError, shown
from dendlearn.support.locations import cache_folder
from dendlearn.support.output import replace_file
from dendlearn.support.text import MAX_FILE_BYTES, decode
from dendlearn.support.validation import parse

BASE_URL = "http://api.brain-map.org"  # DENDLEARN_ALLEN_URL overrides it
CITATION = "Allen Institute for Brain Science, Allen Cell Types Database (2015); for noncommercial use"
TIMEOUT = 20.0  # seconds without a byte
DEADLINE = 120.0  # seconds for one whole reply
PAUSES = (0.5, 2.0)  # seconds before each further attempt
MAX_ROWS = 100_000

_SPECIES = {"mouse": "mus musculus", "human": "homo sapiens"}
_COLUMNS = {
    "specimen": "specimen__id",
    "species": "donor__species",
    "layer": "structure__layer",
    "area": "structure_parent__acronym",
    "dendrites": "tag__dendrite_type",
    "apical": "tag__apical",
    "reconstruction": "nr__reconstruction_type",
    "line": "line_name",
    "name": "specimen__name",
}

Result = TypeVar("Result")


class Unreachable(DendlearnError):
    pass


class _Reply(BaseModel):
    success: bool
    msg: Any


class _Page(BaseModel):
    rows: list[dict[str, Any]] = Field(alias="msg")
    start_row: int | None = None
    total_rows: int = 0


class _Specimen(BaseModel):
    link: str = Field(
        validation_alias=AliasPath("neuron_reconstructions", 0, "well_known_files", 0, "download_link"),
        pattern="^/",  # anything else could lead to another host
    )


def specimen_file(specimen: int) -> Path:
    """The specimen's SWC file: from our cache, from AllenSDK's, or else downloaded into ours."""
    own = cache_folder("allen") / f"{specimen}.swc"
    manifests = (os.environ.get("CELL_TYPES_MANIFEST"), "cell_types/manifest.json")
    theirs = [Path(m).parent / f"specimen_{specimen}" / "reconstruction.swc" for m in manifests if m]
    if found := next((path for path in (own, *theirs) if path.is_file()), None):
        return found
    print(f"Downloading specimen {specimen} ({CITATION}).", file=sys.stderr)
    try:
        replace_file(own, get(_download_link(specimen), None, checked_swc))
    except Unreachable as error:
        raise DendlearnError(
            f"{error} To work offline, download the reconstruction of specimen {specimen} from the Allen "
            f"Cell Types Database on another machine, and save it as {own}"
        ) from None
    except OSError as error:
        raise DendlearnError(
            f"{own} cannot be saved ({error.strerror}). Set DENDLEARN_CACHE to a writable folder."
        ) from None
    return own


@validated
def search_morphologies(
    *,
    species: str | None = None,
    layer: str | None = None,
    area: str | None = None,
    dendrites: str | None = None,
) -> list[dict[str, Any]]:
    """List the reconstructed cells of the Allen Cell Types Database that match. This needs the internet.

    Each criterion must match in whole, but case does not matter. The data are for noncommercial use.

    Args:
        species: "mouse" or "human", or the Latin name.
        layer: The cortical layer, such as "2/3" or "5".
        area: The acronym of the brain area, such as "VISp".
        dendrites: The type of dendrite, such as "spiny" or "aspiny".

    Returns:
        A dict for each cell. Its `specimen` is the id that `load_morphology` takes. It also has `species`, `layer`,
            `area`, `dendrites`, the state of the `apical` dendrite, the kind of `reconstruction`, the transgenic
            `line` and a `name`.

    Example:
        >>> found = dl.search_morphologies(species="mouse", layer="2/3", area="VISp")  # doctest: +SKIP

        A layer is text. Without its quotes, the search is refused before anything is sent:

        >>> try:
        ...     dl.search_morphologies(layer=2 / 3)
        ... except dl.InputError as error:
        ...     print(error)  # doctest: +ELLIPSIS
        layer must be text, as in species='mouse', layer='2/3', not 0.66...
    """
    given = {"species": species, "layer": layer, "area": area, "dendrites": dendrites}
    for name, value in given.items():
        if not isinstance(value, str | None) and not (name == "layer" and value in range(1, 7)):
            raise InputError(f"{name} must be text, as in species='mouse', layer='2/3', not {shown(value)}.")
    given["species"] = species and _SPECIES.get(species.lower(), species)
    wanted = {column: str(value).strip().lower() for column, value in given.items() if value is not None}
    cells = [
        {column: row.get(field) for column, field in _COLUMNS.items()}
        for row in query("model::ApiCellTypesSpecimenDetail")
        if row.get("nr__reconstruction_type")
    ]
    return [cell for cell in cells if all(str(cell[key]).lower() == wanted[key] for key in wanted)]


def _download_link(specimen: int) -> str:
    criteria = (
        f"model::Specimen,rma::criteria,[id$eq{specimen}],neuron_reconstructions(well_known_files),rma::include,"
        "neuron_reconstructions(well_known_files(well_known_file_type[name$eq'3DNeuronReconstruction']))"
    )
    try:
        return _Specimen.model_validate(next(query(criteria), None)).link
    except ValueError:
        raise InputError(
            f"{specimen} is neither a file nor an Allen specimen with a reconstruction. "
            "'dendlearn morphology search' lists those."
        ) from None


def query(criteria: str) -> Iterator[dict[str, Any]]:
    """All rows, also if the server sends them in pages."""
    received = 0
    while True:
        options = "[num_rows$eq'all']" + (f"[start_row$eq{received}]" if received else "")
        page = get("/api/v2/data/query.json", f"{criteria},rma::options{options}", _page)
        if page.start_row not in (None, received):
            raise Unreachable("The Allen database sent the wrong page of its reply. Try again later.")
        yield from page.rows
        if (received := received + len(page.rows)) >= page.total_rows:
            return
        if not page.rows or received > MAX_ROWS:
            raise Unreachable(
                f"The Allen database sent {received} of {page.total_rows} rows. Try again later."
            )


def _page(content: bytes) -> _Page:
    document, start = json.loads(content), "not a query's reply:"
    if not (reply := parse(_Reply, document, start)).success:
        raise Unreachable(f"The Allen database refused the query: {str(reply.msg)[:300]!r}.")
    return parse(_Page, document, start)


def checked_swc(content: bytes) -> bytes:
    try:
        parse_swc("download", decode("download", content))
    except InputError:
        raise ValueError("not a whole SWC file") from None
    return content


def get(path: str, criteria: str | None, check: Callable[[bytes], Result]) -> Result:
    """`check` turns the body into the result. If it raises a ValueError, the request is made again."""
    import httpx

    base = (os.environ.get("DENDLEARN_ALLEN_URL") or BASE_URL).rstrip("/")
    params = {"q": criteria} if criteria else None
    for pause in (*PAUSES, None):
        try:
            with httpx.stream(
                "GET", base + path, params=params, timeout=TIMEOUT, follow_redirects=True
            ) as reply:
                if not reply.is_success:
                    if reply.status_code < 500 and reply.status_code not in (408, 429):
                        pause = None  # asking again would not help
                    raise ValueError(f"HTTP status {reply.status_code}")
                return check(_body(reply.iter_bytes()))
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            reason = str(error) or type(error).__name__
        if pause is None:
            break
        time.sleep(pause)
    raise Unreachable(f"The Allen database at {base} gave no usable answer ({reason}).")


def _body(chunks: Iterator[bytes]) -> bytes:
    content, deadline = bytearray(), time.monotonic() + DEADLINE
    for chunk in chunks:
        content += chunk
        if len(content) > MAX_FILE_BYTES or time.monotonic() > deadline:
            raise ValueError("a reply that does not end")
    return bytes(content)
