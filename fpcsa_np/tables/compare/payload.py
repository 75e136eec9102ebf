"""The bytes of a stored snapshot, inside its envelope.

A header is followed by items, each of which starts with its length in four bytes:

    rows   repeats   key's columns   columns   names and logical types   sketches   IBLT
    8      1         4               4         an item each              the same   one, or none

The key's names come first, and then every column's name and logical type. The IBLT (invertible
Bloom lookup table) is stored as a key sketch, and the envelope's kind says whether it is there.
If it has key bytes, a last item has a byte for each of the key's columns: the signs of its
integers. Numbers are little-endian.
"""

import struct

from fpcsa_np.casting import logical_types
from fpcsa_np.engine.serialize.keysketches import pack_keysketch, unpack_keysketch
from fpcsa_np.engine.serialize.sketches import pack_sparse, unpack_sparse
from fpcsa_np.keys.serializer import Signs
from fpcsa_np.tables.compare.sketches import Summary, sketch_parameters

_HEADER, _LENGTH = struct.Struct("<QBII"), struct.Struct("<I")

_Contents = tuple[tuple[str, ...], dict[str, str], Summary]


def pack_snapshot(key: tuple[str, ...], columns: dict[str, str], summary: Summary) -> bytes:
    """Return the payload for a snapshot's key, logical types and sketches."""
    texts = [*key, *(text for column in columns.items() for text in column)]
    items = [text.encode() for text in texts]
    items += [pack_sparse(summary.parameters, sketch) for sketch in summary.sketches]
    if summary.iblt is not None:
        items.append(pack_keysketch(summary.iblt))
        if summary.iblt.key_bytes is not None:
            items.append(bytes(summary.signs))
    header = _HEADER.pack(summary.rows, summary.repeats, len(key), len(columns))
    return header + b"".join(_LENGTH.pack(len(item)) + item for item in items)


def unpack_snapshot(data: memoryview, with_iblt: bool, with_key_bytes: bool) -> _Contents:
    """Return the arguments that `pack_snapshot` was given, or raise ValueError."""
    try:
        return _unpack(data, with_iblt, with_key_bytes)
    except (struct.error, ValueError) as error:
        raise ValueError(f"the stored snapshot is invalid: {error}") from None


def _unpack(data: memoryview, with_iblt: bool, with_key_bytes: bool) -> _Contents:
    rows, repeats, key_width, width = _HEADER.unpack_from(data)
    items, position = [], _HEADER.size
    while position < len(data):
        start = position + _LENGTH.size
        position = start + _LENGTH.unpack_from(data, position)[0]
        items.append(data[start:position])
    text_count = key_width + 2 * width
    expected = text_count + (2 + width - key_width if key_width else 1)
    if with_iblt:
        expected += 2 if with_key_bytes else 1
    if position > len(data) or len(items) != expected or repeats > 1:
        raise ValueError(f"expected {expected} whole parts, found {len(items)}")

    texts = [str(item, "utf-8") for item in items[:text_count]]
    key, names_and_types = tuple(texts[:key_width]), texts[key_width:]
    columns = dict(zip(names_and_types[::2], names_and_types[1::2], strict=True))
    if len(columns) != width or len(set(key) & set(columns)) != key_width:
        raise ValueError("a column is named twice, or its key is not among its columns")
    if not all(map(logical_types.is_known, columns.values())):
        raise ValueError("a column is of an unknown kind")
    signs = bytes(items.pop()) if with_key_bytes else b""
    if with_key_bytes and (len(signs) != (key_width or width) or max(signs, default=0) > 3):
        raise ValueError("expected the signs of each of its key's columns")
    iblt = unpack_keysketch(items.pop(), with_key_bytes, with_key_bytes) if with_iblt else None
    stored_parameters, sketches = zip(*map(unpack_sparse, items[text_count:]), strict=True)
    parameters = sketch_parameters(stored_parameters[0].m, stored_parameters[0].seed)
    for stored in stored_parameters:
        stored.require_same(parameters)
    if iblt is not None:
        iblt.parameters.require_same(parameters)
    non_key = [name for name in columns if name not in key]
    extras = iblt, tuple(map(Signs, signs))
    summary = Summary.of(parameters, rows, bool(repeats), list(sketches), non_key, *extras)
    return key, columns, summary
