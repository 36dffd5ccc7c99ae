"""The progress bar of every long job."""

import sys
import warnings
from typing import Any


def progress_bar(total: int, description: str, show: bool | None, unit: str = "replicates") -> Any:
    """A tqdm bar with a time estimate. With `show=None`, it appears in a terminal or a notebook only."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Without ipywidgets, a notebook gets the text bar.
        from tqdm.auto import tqdm

    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total, desc=description, unit=f" {unit}", unit_scale=True, disable=not show, smoothing=0.1
    )
