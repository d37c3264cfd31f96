"""The stored form of a dataset: chunks of little-endian bytes, with no padding and no encryption.

Version 1 has these parts. Each, and each column, starts a new chunk.

1. The header, `_HEADER`.
2. A uint8 for each row: 1 for a person's first row, 2 for a further one, which follows it directly.
3. Each column of categories, sorted by name. A uint16 for each row: 0 for missing, or else 1 plus
   the value's position in the schema.
4. Each numeric column, sorted by name. A float64 for each row, with NaN for missing.

A point is one numeric column, and has no part 2.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator

import numpy as np

from tightlip import Unavailable
from tightlip.wire import Schema
from tightlip_server.datasets.layout import Arrays, category_names, row_bytes

VERSION = 1
CHUNK_BYTES = 4 * 2**20

_MAGIC = b"TIGHTLIP"
_HEADER = struct.Struct("<8sIIQI")  # magic, version, bytes in a row, rows, CRC-32 of the rest
_DAMAGED = "The dataset's stored rows are damaged. Its operator must add it again."


def write(schema: Schema, arrays: Arrays, rows: int) -> Iterator[bytes]:
    checksum = 0
    for piece in _pieces(arrays, rows):
        checksum = zlib.crc32(piece, checksum)
    yield _HEADER.pack(_MAGIC, VERSION, row_bytes(schema), rows, checksum)
    yield from _pieces(arrays, rows)


def _pieces(arrays: Arrays, rows: int) -> Iterator[bytes]:
    for column in arrays.columns():
        step = CHUNK_BYTES // column.itemsize
        for start in range(0, rows, step):
            piece = column[start : min(rows, start + step)]
            yield piece.astype(piece.dtype.newbyteorder("<"), copy=False).tobytes()


def read(schema: Schema, capacity: int, chunks: Iterable[bytes]) -> tuple[Arrays, int]:
    """Return the arrays, padded to `capacity`, and the number of real rows."""
    chunks = iter(chunks)
    header = next(chunks, b"")
    if len(header) < 12 or header[:8] != _MAGIC:
        raise Unavailable(_DAMAGED)
    if (version := int.from_bytes(header[8:12], "little")) != VERSION:
        raise Unavailable(
            f"The dataset is stored in format {version}, and this server reads format {VERSION}. "
            "Its operator must upgrade the server."
        )
    if len(header) != _HEADER.size:
        raise Unavailable(_DAMAGED)
    _, _, width, rows, expected = _HEADER.unpack(header)
    if width != row_bytes(schema) or rows > capacity:
        raise Unavailable(_DAMAGED)

    arrays = Arrays.allocate(schema, capacity)
    checksum = 0
    for column in arrays.columns():
        # Padding is written out. Untouched pages would be faulted in by a later count, whose
        # time would then show how many of them there are.
        column.fill(0)
        filled = 0
        while filled < rows:
            chunk = next(chunks, b"")
            length, odd = divmod(len(chunk), column.itemsize)
            if odd or not 0 < length <= rows - filled:
                raise Unavailable(_DAMAGED)
            column[filled : filled + length] = np.frombuffer(chunk, column.dtype.newbyteorder("<"))
            checksum = zlib.crc32(chunk, checksum)
            filled += length
    if checksum != expected or next(chunks, None) is not None:
        raise Unavailable(_DAMAGED)
    # The kernels index by these codes unchecked.
    for name, codes in zip(category_names(schema), arrays.codes, strict=True):
        if codes.max() > len(schema.columns[name].values or ()):
            raise Unavailable(_DAMAGED)
    return arrays, rows
