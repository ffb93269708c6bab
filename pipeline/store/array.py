"""One zarr (format 3) array: its metadata and the bytes of its chunks.

The driver encodes chunks itself. That lets it order the writes, which is what makes a kill
harmless, and avoids zarr's cost of about 2 ms for each chunk.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numcodecs import CRC32C, VLenUTF8, Zstd
from numpy.typing import NDArray

Index = tuple[int, ...]

# xarray reads text that has a missing value as Python objects. It reads any other as NumPy's
# StringDType, which has no room for the NaN of `where`, `merge` or an outer join.
TEXT_ENCODING = {"missing_value": "<missing>"}

_LEVEL = 1
# Enough to hide an object store's round trips, in a few megabytes.
_FILES_AT_ONCE = 64
_COMPRESSOR = Zstd(level=_LEVEL)
_CHECKSUM = CRC32C(location="end")


def intact(content: bytes | None) -> bool:
    """Whether a chunk's file is there and matches its checksum."""
    # Four zero bytes are the valid checksum of nothing.
    if content is None or len(content) <= 4:
        return False
    try:
        _CHECKSUM.decode(content)
    except RuntimeError:
        return False
    return True


@dataclass(frozen=True)
class Array:
    """The shape and encoding of a variable. `dtype` is a zarr data type, such as "string"."""

    name: str
    dims: tuple[str, ...]
    shape: Index
    chunks: Index
    dtype: str

    @classmethod
    def from_metadata(cls, name: str, metadata: dict[str, Any]) -> Self:
        chunks = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
        dims = tuple(metadata["dimension_names"])
        return cls(name, dims, tuple(metadata["shape"]), chunks, metadata["data_type"])

    @staticmethod
    def is_ours(metadata: dict[str, Any]) -> bool:
        """Whether an array's chunks are named and encoded as this class does it."""
        codecs = [codec["name"] for codec in metadata["codecs"]]
        separator = metadata["chunk_key_encoding"].get("configuration", {}).get("separator")
        return separator == "." and codecs[1:] == ["zstd", "crc32c"]

    def metadata(self) -> dict[str, Any]:
        serialiser = (
            {"name": "vlen-utf8", "configuration": {}}
            if self.dtype == "string"
            else {"name": "bytes", "configuration": {"endian": "little"}}
        )
        compressor = {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": False}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": {"string": "", "float64": "NaN"}.get(self.dtype, 0),
            "codecs": [serialiser, compressor, {"name": "crc32c"}],
            "dimension_names": self.dims,
            "attributes": TEXT_ENCODING if self.dtype == "string" else {},
        }

    @property
    def numpy_dtype(self) -> np.dtype[Any]:
        if self.dtype == "string":
            return np.dtype(object)
        return np.dtype(self.dtype).newbyteorder("<")

    def key(self, index: Index) -> str:
        return f"{self.name}/c." + ".".join(map(str, index))

    def blank(self) -> NDArray[Any]:
        """A chunk of fill values."""
        fill = {"string": "", "float64": math.nan}.get(self.dtype, 0)
        return np.full(self.chunks, fill, self.numpy_dtype)

    def encode(self, chunk: NDArray[Any]) -> bytes:
        plain = VLenUTF8().encode(chunk.ravel()) if self.dtype == "string" else chunk
        return bytes(_CHECKSUM.encode(_COMPRESSOR.encode(plain)))

    def decode(self, content: bytes | None) -> NDArray[Any]:
        """A writable chunk; fill values if the file is absent or damaged."""
        if content is None or not intact(content):
            return self.blank()
        plain = _COMPRESSOR.decode(content[:-4])
        if self.dtype == "string":
            return np.array(VLenUTF8().decode(plain), dtype=object).reshape(self.chunks)
        return np.frombuffer(plain, self.numpy_dtype).reshape(self.chunks).copy()

    def files(self, values: NDArray[Any] | range) -> Iterator[dict[str, bytes]]:
        """The chunk files of a one-dimensional array with these values, some at a time."""
        (size,) = self.chunks
        files = {}
        for number, start in enumerate(range(0, len(values), size)):
            part = values[start : start + size]
            chunk = self.blank()
            chunk[: len(part)] = (
                np.arange(part.start, part.stop) if isinstance(part, range) else part
            )
            files[self.key((number,))] = self.encode(chunk)
            if len(files) == _FILES_AT_ONCE:
                yield files
                files = {}
        yield files
