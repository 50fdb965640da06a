"""Deleting the stored fits and copies of sales that nothing uses any longer. Either can be made again."""

import re
from collections.abc import Iterator
from contextlib import suppress

from priceopt.errors import StorageError
from priceopt.inputs.discovery import SALES_FOLDER
from priceopt.inputs.sales.stored_copy import copy_folder, copy_key
from priceopt.planning.week import Assignment
from priceopt.storage import Root

_FIT_WEEKS = 4
"""The fits of this many weeks before the priced one stay, for reruns and questions about them."""


def prune(assignment: Assignment) -> None:
    """Call it once the week's plan is stored. What cannot be deleted stays for the next time."""
    root = assignment.run_inputs.root
    with suppress(StorageError):
        for folder in (*_old_fits(root, assignment), *_unused_copies(assignment)):
            root.delete(folder)


def _old_fits(root: Root, assignment: Assignment) -> Iterator[str]:
    first_kept = str(assignment.run_inputs.inputs.week + -_FIT_WEEKS)
    for name in root.names("models/demand"):
        if re.fullmatch(r"[0-9]{4}-W[0-9]{2}", name) and name < first_kept:
            yield f"models/demand/{name}"


def _unused_copies(assignment: Assignment) -> Iterator[str]:
    """Only those that were there before this run read the sales: a later one may be another run's, of newer files."""
    settings = assignment.run_inputs.inputs.settings
    sales = {path: digest for path, digest in assignment.context.inputs.items() if path.startswith(f"{SALES_FOLDER}/")}
    used = {copy_folder(copy_key(path, digest, settings)) for path, digest in sales.items()}
    if used:  # A run that read no sales cannot tell which copies are current.
        yield from (folder for folder in assignment.earlier_copies if folder not in used)
