"""The wire format: a msgpack header, then raw little-endian arrays. See docs/formats.md."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgpack
import numpy as np

from ....blocks.contract import keys
from ....blocks.contract.batch import (
    IDENTITY,
    MAX_BATCH_FRAMES,
    Batch,
    Message,
    Note,
    unchecked_batch,
)
from ....blocks.contract.values import packable, unpacked_within_limits

VERSION = 1
MAX_PARTS = 32
MAX_HEADER_BYTES = 8 << 20
MAX_PART_BYTES = 256 << 20
MAX_WIDTH = 1 << 24
_IDENTITY_LIMITS = (1 << 62, 1 << 31, 1 << 31)

_OWN_ARRAYS = frozenset(("data", "identity"))
_DTYPES = {
    name: np.dtype(np.dtype(name).newbyteorder("<").str)
    for name in (
        *("bool", "uint8", "int8", "int16", "int32", "int64"),
        *("float32", "float64", "complex64", "complex128"),
    )
}
_DTYPE_NAMES = {dtype.type: name for name, dtype in _DTYPES.items()}
_CHEAPER_IN_HEADER = 1 << 15  # bytes that cost less to copy than to make a zmq.Frame of


class WireError(ValueError):
    """A message that does not follow the format."""


class VersionError(WireError):
    """A message in another version of the format."""


def pack_header(kind: str, **fields: Any) -> bytes:
    return _packed({"v": VERSION, "kind": kind, **fields})


def _packed(header: object) -> bytes:
    try:
        return msgpack.packb(header, default=packable)
    except (TypeError, OverflowError) as error:
        raise WireError(f"only plain values can be sent: {error}") from None


def encode(
    message: Message,
    share: Callable[[np.ndarray, np.dtype], int | None] | None = None,
    **fields: Any,
) -> list[Any]:
    """Return the parts of a message. Contiguous arrays are not copied.

    An array for which `share` gives a place in shared memory leaves an empty part.
    """
    if isinstance(message, Note):
        return [pack_header("note", note=message.kind, meta=message.meta, **fields)]
    described, between_processes = [], "edge" in fields
    parts: list[Any] = []
    for name, dtype, array in _checked_arrays(message):
        if between_processes and (array.ndim > 2 or array.shape[-1] > MAX_WIDTH):
            raise WireError(
                f"{name} has the shape {array.shape}, but between processes a frame has one row "
                f"of at most {MAX_WIDTH:,} items"
            )
        described.append((name, dtype, array.shape))
        if share is not None and (start := share(array, _DTYPES[dtype])) is not None:
            fields.setdefault("shared", []).append((len(described), start, array.nbytes))
            parts.append(b"")
        else:
            parts.append(np.ascontiguousarray(array, _DTYPES[dtype]))
    header = {"v": VERSION, "kind": "batch", "meta": message.meta, "arrays": described, **fields}
    return [_packed(header), *parts]


def _checked_arrays(batch: Batch) -> list[tuple[str, str, np.ndarray]]:
    """List the name, the dtype's name and the array of each part that follows the header."""
    columns = batch.columns
    if columns and (len(columns) + 2 >= MAX_PARTS or not _OWN_ARRAYS.isdisjoint(columns)):
        raise WireError(f"a batch has up to {MAX_PARTS - 3} columns, none called data or identity")
    arrays = []
    for name, array in (("data", batch.data), ("identity", batch.identity), *columns.items()):
        dtype = _DTYPE_NAMES.get(array.dtype.type)
        if dtype is None:
            raise WireError(f"{name} is {array.dtype}, which is not among {', '.join(_DTYPES)}")
        if array.nbytes > MAX_PART_BYTES:
            raise WireError(f"a frame's {name} passes {MAX_PART_BYTES >> 20} MiB")
        arrays.append((name, dtype, array))
    return arrays


def encode_local(message: Message, meta: Mapping[str, Any]) -> list[Any]:
    """Return the parts of a message for this process alone, in a form that is quicker to read.

    The header is a list of the meta, and the note's kind or the arrays. Each array is its name,
    dtype, shape and bytes. A large one has nil for its bytes, and follows as a part.
    """
    if isinstance(message, Note):
        return [_packed((meta, message.kind))]
    described, parts = list[tuple[Any, ...]](), []
    for name, dtype, array in _checked_arrays(message):
        if array.nbytes <= _CHEAPER_IN_HEADER and array.dtype is _DTYPES[dtype]:
            described.append((name, dtype, array.shape, array.tobytes()))
        else:
            described.append((name, dtype, array.shape, None))
            parts.append(np.ascontiguousarray(array, _DTYPES[dtype]))
    return [_packed((meta, described)), *parts]


def decode_local(receive: Callable[..., Any], scheme: Any) -> Message:
    """Read what `encode_local` made from a socket's `recv`, and put the scheme into its meta."""
    meta, described = msgpack.unpackb(receive())
    if scheme is not None:
        meta[keys.SCHEME] = scheme
    if type(described) is not list:
        return Note(described, meta)
    arrays = {}
    for name, dtype, shape, raw in described:
        memory = memoryview(receive(0, False)).toreadonly() if raw is None else raw
        arrays[name] = np.ndarray(shape, _DTYPES[dtype], memory)
    return unchecked_batch(arrays.pop("data"), arrays.pop("identity"), arrays, meta)


def unpack_header(parts: Sequence[Any]) -> dict[str, Any]:
    """Return the header of a message, with its version and kind checked."""
    if not 0 < len(parts) <= MAX_PARTS or len(parts[0]) > MAX_HEADER_BYTES:
        raise WireError(f"a message has 1 to {MAX_PARTS} parts and a header of limited size")
    try:
        header = unpacked_within_limits(parts[0])
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise WireError(f"the header is not msgpack: {error}") from None
    if not isinstance(header, dict) or type(header.get("v")) is not int:
        raise WireError("the header is not a map with a version")
    if header["v"] != VERSION:
        raise VersionError(f"the peer speaks wire version {header['v']}, and this end {VERSION}")
    field(header, "kind", str)
    return header


def field(header: Any, key: str, kind: type) -> Any:
    """Return a value of the header, which must be of this type."""
    value = header.get(key) if isinstance(header, dict) else None
    if type(value) is not kind:
        raise WireError(f"the header has no {kind.__name__} {key!r}")
    return value


def decode(header: dict[str, Any], parts: Sequence[Any]) -> Message:
    """Return the batch or note in a message. Its arrays lie in the parts' own memory."""
    meta = field(header, "meta", dict)
    if header["kind"] == "note":
        return Note(field(header, "note", str), meta)
    described = field(header, "arrays", list)
    if header["kind"] != "batch" or len(described) != len(parts) - 1:
        raise WireError("the parts are not those of a batch")
    arrays = dict(map(_array, described, parts[1:]))
    try:
        batch = Batch.of(arrays.pop("data"), arrays.pop("identity"), arrays, meta)
    except KeyError as error:
        raise WireError(f"the array {error} is missing") from None
    except ValueError as error:
        raise WireError(str(error)) from None
    if len(batch.data) > MAX_BATCH_FRAMES:
        raise WireError(f"a batch has at most {MAX_BATCH_FRAMES} frames")
    return batch


def check_identity(batch: Batch) -> None:
    """Refuse frame numbers that no sender makes, before a block uses them as indices."""
    # Seen as unsigned, a negative number is huge, so one pass checks both ends.
    largest = batch.identity.view(np.uint64).max(axis=1, initial=0).tolist()
    for name, value, limit in zip(IDENTITY, largest, _IDENTITY_LIMITS, strict=True):
        if value >= limit:
            raise WireError(f"a {name} number is negative or too large")


def _array(description: Any, part: Any) -> tuple[str, np.ndarray]:
    try:
        name, dtype, shape = description
        memory = memoryview(part).toreadonly()
        if not 0 <= min(shape) <= max(shape) <= MAX_WIDTH:
            raise ValueError
        array = np.ndarray(shape, _DTYPES[dtype], memory)  # refuses a part that is too short
        if array.nbytes != memory.nbytes or type(name) is not str or not 0 < array.ndim <= 2:
            raise ValueError
    except (TypeError, ValueError, KeyError, OverflowError):
        raise WireError("an array does not fit its [name, dtype, shape]") from None
    # Small parts share one receive buffer, at any offset.
    return name, array if array.flags.aligned else array.copy()
