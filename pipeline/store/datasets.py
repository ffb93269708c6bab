"""The form in which cubes and summaries are handed out, so that plain xarray works on them."""

from typing import TYPE_CHECKING

from pipeline.store.array import TEXT_ENCODING
from pipeline.store.layout import PLACEHOLDERS

if TYPE_CHECKING:
    import xarray as xr


def for_xarray(data: "xr.Dataset") -> "xr.Dataset":
    """The data with no empty dimension, and with text that can be masked, also in a saved copy."""
    empty = {dim: labels for dim, labels in PLACEHOLDERS.items() if data.sizes.get(dim) == 0}
    data = data.reindex(empty)
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind in "OTU":
            text = variable.to_base_variable().astype(object)
            text.encoding = variable.encoding | TEXT_ENCODING
            data = data.assign({name: text})
    return data
