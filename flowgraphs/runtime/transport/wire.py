"""The wire format: a msgpack header, then raw little-endian arrays. See docs/wire-format.md."""

import threading
from collections.abc import Callable, Sequence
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
from ....blocks.contract.values import MAX_LIST_ITEMS, MAX_MAP_ITEMS

VERSION = 1
MAX_PARTS = 32
MAX_HEADER_BYTES = 8 << 20
MAX_PART_BYTES = 256 << 20
MAX_WIDTH = 1 << 24
_IDENTITY_LIMITS = (1 << 62, 1 << 31, 1 << 31)

_OWN_ARRAYS = frozenset(("data", "identity"))
_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *("bool", "uint8", "int8", "int16", "int32", "int64"),
        *("float32", "float64", "complex64", "complex128"),
    )
}
_DTYPE_NAMES = {dtype.type: name for name, dtype in _DTYPES.items()}
_SENT_AS_IS = {dtype: name for name, dtype in _DTYPES.items()}


class WireError(ValueError):
    """A message that does not follow the format."""


class VersionError(WireError):
    """A message in another version of the format."""


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} is not one")


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.packer = msgpack.Packer(default=_plain)  # dear to make anew
        self.scheme: Any = None


_per_thread = _PerThread()


def pack_header(kind: str, **fields: Any) -> bytes:
    return _packed({"v": VERSION, "kind": kind, **fields})


def _packed(header: object) -> bytes:
    try:
        return _per_thread.packer.pack(header)
    except (TypeError, OverflowError) as error:
        raise WireError(f"only plain values can be sent: {error}") from None


def encode(
    message: Message,
    share: Callable[[np.ndarray, np.dtype], int | None] | None = None,
    **fields: Any,
) -> list[Any]:
    """The parts of a message. Contiguous arrays are not copied.

    An array for which `share` gives a place in shared memory leaves an empty part.
    """
    if isinstance(message, Note):
        return [pack_header("note", note=message.kind, meta=message.meta, **fields)]
    named = [("data", message.data), ("identity", message.identity), *message.columns.items()]
    if len(named) >= MAX_PARTS or not _OWN_ARRAYS.isdisjoint(message.columns):
        raise WireError(f"a batch has up to {MAX_PARTS - 3} columns, none called data or identity")
    described, between_processes = [], "edge" in fields
    parts: list[Any] = []
    for name, array in named:
        dtype = _DTYPE_NAMES.get(array.dtype.type)
        if dtype is None:
            raise WireError(f"{name} is {array.dtype}, which is not among {', '.join(_DTYPES)}")
        if array.nbytes > MAX_PART_BYTES:
            raise WireError(f"a frame's {name} passes {MAX_PART_BYTES >> 20} MiB")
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


def unpack_header(parts: Sequence[Any]) -> dict[str, Any]:
    """The header of a message, with its version and kind checked."""
    if not 0 < len(parts) <= MAX_PARTS or len(parts[0]) > MAX_HEADER_BYTES:
        raise WireError(f"a message has 1 to {MAX_PARTS} parts and a header of limited size")
    try:
        header = msgpack.unpackb(
            parts[0], max_array_len=MAX_LIST_ITEMS, max_map_len=MAX_MAP_ITEMS, max_ext_len=0
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise WireError(f"the header is not msgpack: {error}") from None
    if not isinstance(header, dict) or type(header.get("v")) is not int:
        raise WireError("the header is not a map with a version")
    if header["v"] != VERSION:
        raise VersionError(f"the peer speaks wire version {header['v']}, and this end {VERSION}")
    field(header, "kind", str)
    return header


def field(header: Any, key: str, kind: type) -> Any:
    """A value of the header that must be of this type."""
    value = header.get(key) if isinstance(header, dict) else None
    if type(value) is not kind:
        raise WireError(f"the header has no {kind.__name__} {key!r}")
    return value


def decode(header: dict[str, Any], parts: Sequence[Any]) -> Message:
    """The batch or note in a message. Its arrays lie in the parts' own memory."""
    meta = field(header, "meta", dict)
    _reuse_scheme(meta)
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


def decode_own(parts: Sequence[Any]) -> Message:
    """As `decode`, for what this process encoded itself, which needs no checks."""
    header = msgpack.unpackb(parts[0])
    _reuse_scheme(header["meta"])
    if len(parts) == 1:
        return Note(header["note"], header["meta"])
    arrays = {}
    for place, (name, dtype, shape) in enumerate(header["arrays"], 1):
        memory = memoryview(parts[place]).toreadonly()
        arrays[name] = _aligned(np.ndarray(shape, _DTYPES[dtype], memory))
    return unchecked_batch(arrays.pop("data"), arrays.pop("identity"), arrays, header["meta"])


def encode_small(batch: Batch) -> bytes | None:
    """A batch in one part, for this process alone. None if it needs `encode`, or its checks."""
    data, columns = batch.data, batch.columns
    try:
        packed = [
            (name, _SENT_AS_IS[array.dtype], array.shape, array.tobytes())
            for name, array in (("data", data), *columns.items())
        ]
    except KeyError:
        return None
    if columns and (len(columns) + 2 >= MAX_PARTS or not _OWN_ARRAYS.isdisjoint(columns)):
        return None
    return _packed((batch.meta, len(data), batch.identity.tobytes(), packed))


def decode_small(part: bytes) -> Batch:
    meta, frames, identity, packed = msgpack.unpackb(part)
    _reuse_scheme(meta)
    arrays = {name: np.ndarray(shape, _DTYPES[dtype], raw) for name, dtype, shape, raw in packed}
    identity = np.ndarray((3, frames), np.int64, identity)
    return unchecked_batch(arrays.pop("data"), identity, arrays, meta)


def check_identity(batch: Batch) -> None:
    """Refuse frame numbers that no sender makes, before a block uses them as indices."""
    # Seen as unsigned, a negative number is huge, so one pass checks both ends.
    largest = batch.identity.view(np.uint64).max(axis=1, initial=0).tolist()
    for name, value, limit in zip(IDENTITY, largest, _IDENTITY_LIMITS, strict=True):
        if value >= limit:
            raise WireError(f"a {name} number is negative or too large")


def _reuse_scheme(meta: dict[str, Any]) -> None:
    """Blocks look the scheme up by its bytes, and only the same object need not be hashed anew."""
    if type(scheme := meta.get(keys.SCHEME)) is bytes:
        if scheme == _per_thread.scheme:
            meta[keys.SCHEME] = _per_thread.scheme
        else:
            _per_thread.scheme = scheme


def _array(description: Any, part: Any) -> tuple[str, np.ndarray]:
    try:
        name, dtype, shape = description
        memory = memoryview(part).toreadonly()
        if not 0 <= min(shape) <= max(shape) <= MAX_WIDTH:
            raise ValueError
        array = np.ndarray(shape, _DTYPES[dtype], memory)  # refuses a part that is too short
    except (TypeError, ValueError, KeyError, OverflowError):
        raise WireError("an array does not fit its [name, dtype, shape]") from None
    if array.nbytes != memory.nbytes or type(name) is not str or not 0 < array.ndim <= 2:
        raise WireError("an array does not fit its [name, dtype, shape]")
    return name, _aligned(array)


def _aligned(array: np.ndarray) -> np.ndarray:
    """Small parts share one receive buffer, at any offset."""
    return array if array.flags.aligned else array.copy()
