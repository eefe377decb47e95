"""To be deleted."""

from dendlearn.cell.files import read_model as read_model
from dendlearn.cell.imported_membrane import imported_biophysics as imported_biophysics


def current_model(stored, regions):  # type: ignore[no-untyped-def]
    from dendlearn.cell.regions import with_regions
    from dendlearn.training.store.cell_file import upgraded_cell

    return with_regions(upgraded_cell(stored, bool(regions)), regions)
