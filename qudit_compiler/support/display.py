"""This module lets objects of the lower packages, such as requests, show as HTML in a notebook.

Their pictures are drawn by `report`, which they may not import. So `api` registers the function
that draws each type here.
"""

from __future__ import annotations

from functools import singledispatch


@singledispatch
def as_html(value: object) -> str | None:
    """Return the HTML of a value, or None, for which a notebook shows its `repr`."""
    return None
