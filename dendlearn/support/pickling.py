"""Sending objects to workers."""

from typing import Any


class PickledFromCopy:
    """For a class with cached properties, which one thread may fill in while another sends it to a worker."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self).copy()
