"""Users' ids as Arrow arrays: int64 if every one is a plain integer, otherwise large_string."""

import numbers
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError

MAX_ID_BYTES = 4096
TEXT = pa.large_string()
_PLAIN_INTEGER = r"^(0|-?[1-9][0-9]{0,18})$"
_FLOAT = r"^(0|-?[1-9][0-9]*|-?(0|[1-9][0-9]*)(\.[0-9]+([eE][-+]?[0-9]+)?|[eE][-+][0-9]+))$"
_EXACT_FLOATS = {16: 2**11, 32: 2**24, 64: 2**53}


def as_labels(values: Any, name: str) -> pa.Array:
    """Check a column of ids, in any usual container. `name` says whose they are in an error."""
    array = plain_values(values, name)
    if len(array) == 0:
        return pa.array([], pa.int64())
    if array.null_count:
        row = pc.index(array.is_null(), True).as_py() + 1
        raise InputError(f"{name} has a missing id in row {row}; fill it in or drop the row")
    kind = array.type
    if getattr(kind, "storage_type", kind) == pa.binary(16):
        return _uuid_text(getattr(array, "storage", array))
    try:
        if pa.types.is_uint64(kind) and pc.max(array).as_py() >= 2**63:
            return array.cast(TEXT)
        if pa.types.is_floating(kind):
            if not pc.max(pc.abs(array.cast(pa.float64()))).as_py() < _EXACT_FLOATS[kind.bit_width]:
                raise InputError(f"{name} holds floats too large to be exact ids; use integers")
            return array.cast(pa.int64())
        if pa.types.is_integer(kind):
            return array.cast(pa.int64())
        if pa.types.is_decimal(kind):
            return integers_if_plain(array.cast(pa.decimal256(76, 0)).cast(TEXT))
        if kind == TEXT:
            return integers_if_plain(_checked_text(array, name))
    except pa.ArrowInvalid as error:
        raise InputError(f"{name} must hold integers or text: {error}") from None
    raise InputError(f"{name} must hold integers or text, not {kind}")


def plain_values(values: Any, name: str) -> pa.Array:
    """Any container as one array, with no dictionary, and with any text as checked TEXT."""
    array = to_arrow(values, name)
    try:
        if pa.types.is_dictionary(array.type):
            wide = pa.dictionary(array.type.index_type, _wide(array.type.value_type))
            array = array.cast(wide).dictionary_decode()
        return array.cast(TEXT) if _wide(array.type) == TEXT else array
    except pa.ArrowInvalid as error:
        raise InputError(f"{name} must hold integers or text: {error}") from None


def _uuid_text(array: pa.Array) -> pa.Array:
    raw = bytes(array.buffers()[1])[16 * array.offset : 16 * (array.offset + len(array))]
    digits = np.frombuffer(raw.hex().encode(), np.uint8).reshape(-1, 32)
    spelt = np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1)
    return text_array(np.arange(len(array) + 1) * 36, spelt.ravel())


def _wide(kind: pa.DataType) -> pa.DataType:
    textual = (pa.string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())
    return TEXT if kind in textual else kind


def _checked_text(array: pa.Array, name: str) -> pa.Array:
    array.validate(full=True)
    lengths = pc.binary_length(array).to_numpy()
    if not lengths.all():
        row = int(lengths.argmin()) + 1
        raise InputError(f"{name} has an empty id in row {row}; fill it in or drop the row")
    if lengths.max() > MAX_ID_BYTES:
        row = int(lengths.argmax()) + 1
        raise InputError(f"{name} has an id of over {MAX_ID_BYTES} bytes in row {row}; shorten it")
    return array


def to_arrow(values: Any, name: str) -> pa.Array:
    if isinstance(values, pa.ChunkedArray):
        return values.cast(_wide(values.type)).combine_chunks()
    if isinstance(values, pa.Array):
        return values
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of ids, not {values!r}")
    if hasattr(values, "__array__"):
        values = np.asarray(values) if not np.ma.isMaskedArray(values) else values
        if values.ndim != 1:
            raise InputError(f"{name} must have one dimension, not the shape {values.shape}")
        if values.dtype.kind in "biuf":
            native = values.astype(values.dtype.newbyteorder("="), copy=False)
            return pa.array(native, from_pandas=True)
        if values.dtype.kind == "U":
            letters = np.ascontiguousarray(values).view(f"{values.dtype.byteorder}u4")
            if letters.max(initial=0) > sys.maxunicode:
                raise InputError(f"{name} holds damaged text; save it again")
        values = values.tolist()
    items = list(values)
    kinds = set(map(type, items))
    if not kinds & {bool, np.bool_}:
        try:
            return to_arrow(pa.array(items, from_pandas=True), name)
        except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
            pass  # mixed kinds, or integers beyond 64 bits
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | numbers.Integral | None):
            raise InputError(f"{name} must hold integers or text, not {item!r}")
    try:
        return pa.array([None if item is None else str(item) for item in items], TEXT)
    except UnicodeError as error:
        raise InputError(f"{name} holds text that is not valid Unicode: {error}") from None


def plain_integers(text: pa.Array) -> np.ndarray:
    """Which strings are integers that fit in 64 bits and print back the same."""
    plain = pc.match_substring_regex(text, _PLAIN_INTEGER).to_numpy(zero_copy_only=False).copy()
    long = np.flatnonzero(plain & (pc.binary_length(text).to_numpy() >= 19))
    plain[long] = [-(2**63) <= int(digits) < 2**63 for digits in text.take(long).to_pylist()]
    return plain


def whole_floats(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Which strings are whole numbers that a double holds exactly, as 10.0 is, and their values."""
    is_whole = pc.match_substring_regex(text, _FLOAT).to_numpy(zero_copy_only=False).copy()
    numbers, values = text.filter(is_whole), np.zeros(len(text))
    values[is_whole] = numbers.cast(pa.float64()).to_numpy()
    digits = pc.utf8_trim(pc.replace_substring_regex(numbers, r"[eE].*|[-.]", ""), "0")
    lengths = pc.binary_length(digits).to_numpy()
    is_whole[is_whole] = (lengths <= 16) & ((lengths == 0) == (values[is_whole] == 0))
    is_whole &= (np.abs(values) < _EXACT_FLOATS[64]) & (values == np.floor(values))
    return is_whole, np.where(is_whole, values, 0).astype(np.int64)


def are_whole_floats(labels: pa.Array) -> bool:
    if not is_text(labels):
        return bool(np.all(np.abs(labels.to_numpy().astype(np.float64)) < _EXACT_FLOATS[64]))
    return bool(whole_floats(labels[:16])[0].all() and whole_floats(labels)[0].all())


def floats_as_integers(labels: pa.Array) -> pa.Array:
    return pa.array(whole_floats(labels)[1]) if is_text(labels) else labels


def as_integers(labels: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Whole floats such as 10.0 count. Also returns which ids are none, and stand as 0."""
    if not is_text(labels):
        return labels, np.zeros(len(labels), bool)
    is_plain, (is_whole, values) = plain_integers(labels), whole_floats(labels)
    values[is_plain] = labels.filter(is_plain).cast(pa.int64()).to_numpy()
    return pa.array(values), ~(is_plain | is_whole)


def integers_if_plain(text: pa.Array) -> pa.Array:
    if plain_integers(text[:16]).all() and plain_integers(text).all():
        return text.cast(pa.int64())
    return text


def is_text(labels: pa.Array) -> bool:
    return labels.type == TEXT


def concat_labels(parts: Iterable[pa.Array]) -> pa.Array:
    """One array, which is text if any part is."""
    arrays = [pa.array([], pa.int64()), *parts]
    kind = TEXT if any(map(is_text, arrays)) else pa.int64()
    return pa.concat_arrays([array.cast(kind) for array in arrays])


def text_buffers(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the bytes of a text array, without copying."""
    _, offsets, data = text.buffers()
    bounds = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    arrays = bounds, np.frombuffer(data or b"", np.uint8)[: bounds[-1]]
    for array in arrays:
        array.flags.writeable = False
    return arrays


def text_array(offsets: np.ndarray, data: np.ndarray) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(TEXT, len(offsets) - 1, buffers)
