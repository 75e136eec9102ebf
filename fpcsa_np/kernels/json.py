"""Validates JSON Lines and finds the values of chosen JSON fields, without building any of them.

`at` is a position in the text, and a *span* is start · 2^32 + end. A text must end with a line end.
No loop passes one within a record, so none needs a bounds check.

In ASCII, `byte | 32` turns "[" into "{" and "E" into "e", and each closing bracket is its opening
one + 2.
"""

from typing import Any

from numba import int64, uint64

from fpcsa_np.kernels.compile import (
    Bytes,
    BytesOut,
    CountsOut,
    Int,
    Ints,
    IntsOut,
    inline,
    kernel,
    outline,
)

# JSON types, as bits. Null is 0. A SMALL_INTEGER is below 2^53 in size, so a float64 holds it.
# LONG_NUMERAL is added to the type of a number with too many digits for an int64 or a float64.
BOOL, SMALL_INTEGER, LONG_INTEGER, FLOAT, STRING, OBJECT, ARRAY, LONG_NUMERAL = (
    1 << bit for bit in range(8)
)
INVALID, NOT_AN_OBJECT, TOO_DEEP, DUPLICATE_FIELD = range(1, 5)  # error codes

FLOAT_DIGITS = 17
"""No float64 needs more significant digits, so a numeral that has more would be rounded."""

_QUOTE, _BACKSLASH, _COMMA, _COLON, _BRACE, _BRACKET, _LF, _CR, _SPACE, _TAB = b'"\\,:{[\n\r \t'
_PLUS, _MINUS, _POINT, _ZERO = b"+-.0"
_ESCAPES, _ESCAPED = tuple(b'"\\/bfnrt'), tuple(b'"\\/\b\f\n\r\t')
_NULL, _TRUE, _FALSE, _NAN, _INF, _INITY = (
    int.from_bytes(word, "little")
    for word in (b"null", b"true", b"false", b"NaN", b"Inf", b"inity")
)


@kernel
def find_fields(
    text: Bytes,
    at: Int,
    names: Bytes,
    name_starts: Ints,
    children: Ints,
    report_below: Int,
    json_types: BytesOut,
    spans: CountsOut,
    integers: CountsOut,
    unknown: CountsOut,
    stack: CountsOut,
    scratch: BytesOut,
) -> tuple[int, int, int, int]:
    """Parse records from `at` until the text ends or the outputs are full.

    The wanted fields form a tree whose root, 0, is the record. Those within field f are numbered
    from children[f] up to children[f + 1], sorted by their names' length and then bytes. The name
    of f is names[name_starts[f]:name_starts[f + 1]].

    A value's JSON type, its span and, for an integer, its value go to [field, row] of `json_types`
    (flattened), `spans` and `integers`. The first two must start as zeros. Other names within
    fields numbered below `report_below` go to `unknown`, as (parent, span), while there is room.
    `stack` has three numbers per level of nesting, and `scratch` holds an unescaped name.

    Returns where it stopped, the number of rows, that of unknown names, and an error code or 0.
    """
    capacity, rows, unknowns = spans.shape[1], 0, 0
    while at < len(text) and rows < capacity:
        at = _after_space(text, at)
        if _byte(text, at) == _LF or _byte(text, at) == _CR:
            at += 1
            continue
        if _byte(text, at) != _BRACE and not _starts_with(text, at, _NULL):
            return at, rows, unknowns, NOT_AN_OBJECT
        # Each turn reads one value, closes what ends after it, and reads the next name. `field` is
        # that value's field and `parent` the enclosing one; either is -1 if it is not wanted.
        field, depth, parent, opener = 0, 0, -1, 0
        while True:
            start, first = at, _byte(text, at)
            opened = first | 32 == _BRACE
            if field >= 0 and spans[field, rows]:
                return at, rows, unknowns, DUPLICATE_FIELD
            if opened:
                if depth == len(stack):
                    return at, rows, unknowns, TOO_DEEP
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = parent, opener, start
                parent, opener, depth, at = field, first, depth + 1, at + 1
            else:
                json_type, number = STRING, 0
                if first == _QUOTE:
                    at = _after_string(text, at)[0]
                else:
                    at, json_type, number = _after_scalar(text, at)
                if at < 0:
                    return start, rows, unknowns, INVALID
                if field >= 0:
                    # Leave the minus of -0 out of the span, so that it reads as 0 in text too.
                    start += json_type == SMALL_INTEGER and number == 0 and first == _MINUS
                    json_types[field * capacity + rows] = json_type
                    spans[field, rows], integers[field, rows] = start << 32 | at, number
            at = _after_space(text, at)
            while depth and _byte(text, at) == opener + 2:  # the matching closing bracket
                depth -= 1
                if parent >= 0:
                    json_types[parent * capacity + rows] = OBJECT if opener == _BRACE else ARRAY
                    spans[parent, rows] = stack[depth, 2] << 32 | at + 1
                parent, opener, opened = stack[depth, 0], stack[depth, 1], False
                at = _after_space(text, at + 1)
            if not depth:
                break
            if not opened:
                if _byte(text, at) != _COMMA:
                    return at, rows, unknowns, INVALID
                at = _after_space(text, at + 1)
            field = -1
            if opener == _BRACE:
                start = at
                if _byte(text, at) != _QUOTE:
                    return at, rows, unknowns, INVALID
                at, escaped = _after_string(text, at)
                if at < 0:
                    return start, rows, unknowns, INVALID
                if parent >= 0:
                    name, low, high = text, start + 1, at - 1
                    if escaped:
                        name, low, high = scratch, 0, _unescape(text, low, high, scratch, 0)
                    field = _find_child(name, low, high, names, name_starts, children, parent)
                    if field < 0 and parent < report_below and unknowns < len(unknown):
                        unknown[unknowns, 0], unknown[unknowns, 1] = parent, start << 32 | at
                        unknowns += 1
                at = _after_space(text, at)
                if _byte(text, at) != _COLON:
                    return at, rows, unknowns, INVALID
                at = _after_space(text, at + 1)
        if _byte(text, at) != _LF and _byte(text, at) != _CR:
            return at, rows, unknowns, INVALID
        at, rows = at + 1, rows + 1
    return at, rows, unknowns, 0


@kernel
def copy_values(text: Bytes, spans: Ints, json_types: Bytes, ends: IntsOut, out: BytesOut) -> int:
    """Copy the values end to end into `out`, with strings unquoted and unescaped.

    Returns the first row that has half a surrogate pair, or -1 if none has.
    """
    size = 0
    for row in range(len(spans)):
        start, end = spans[row] >> 32, spans[row] & 0xFFFFFFFF
        if json_types[row] == STRING:
            size = _unescape(text, start + 1, end - 1, out, size)
            if size < 0:
                return row
        elif json_types[row]:
            for at in range(start, end):
                out[uint64(size + at - start)] = _byte(text, at)
            size += end - start
        ends[row] = size
    return -1


@kernel
def to_json_lines(text: BytesOut, state: IntsOut, in_array: Int) -> None:
    """Rewrite a piece of an array of records, or of indented records, as JSON Lines, in place.

    `state` carries three numbers from piece to piece: the depth; 1 inside a string, or 2 just after
    a backslash there; and whether the current line holds a record.
    """
    depth, quoted, has_record = state[0], state[1], state[2]
    for at in range(len(text)):
        byte = _byte(text, at)
        if quoted:
            quoted = 1 if quoted == 2 else 2 if byte == _BACKSLASH else int64(byte != _QUOTE)
            continue
        opens, closes = byte | 32 == _BRACE, byte | 32 == _BRACE + 2
        depth -= closes
        if in_array:
            # A comma between two records, or either bracket of the outer array.
            ends_record = depth == 1 and byte == _COMMA if depth else (byte - _BRACKET) & ~2 == 0
        else:
            ends_record = depth == 0 and byte == _LF
        if ends_record:
            text[at], has_record = _LF if has_record else _SPACE, 0
        elif byte > _SPACE:
            quoted, has_record = int64(byte == _QUOTE), 1
        elif byte == _LF or byte == _CR:  # noqa: SIM109
            text[at] = _SPACE
        depth += opens
    state[0], state[1], state[2] = depth, quoted, has_record


@inline
def _byte(text: Any, at: Any) -> Any:
    return int64(text[uint64(at)])


@inline
def _after_space(text: Any, at: Any) -> Any:
    while _byte(text, at) == _SPACE or _byte(text, at) == _TAB:
        at += 1
    return at


@inline
def _after_digits(text: Any, at: Any) -> Any:
    while uint64(_byte(text, at) - _ZERO) < uint64(10):
        at += 1
    return at


@inline
def _starts_with(text: Any, at: Any, word: Any) -> Any:
    """Return whether the text at `at` starts with the bytes of a little-endian word."""
    rest = int64(word)
    while rest and _byte(text, at) == rest & 255:
        at, rest = at + 1, rest >> 8
    return rest == 0


@inline
def _after_string(text: Any, at: Any) -> Any:
    """Return the position after a string, or -1 if it is invalid, and whether it has an escape."""
    escaped = False
    while True:
        at += 1
        byte = _byte(text, at)
        if byte > _QUOTE and byte != _BACKSLASH:
            continue
        if byte == _QUOTE:
            return at + 1, escaped
        if byte == _BACKSLASH:
            at, escaped = at + 1, True
            byte = _SPACE if _escape_value(text, at) >= 0 else 0
        if byte < _SPACE:
            return -1, escaped


@inline
def _after_scalar(text: Any, at: Any) -> Any:
    """Parse a number or a literal. Returns its end or -1, its JSON type, and its int64 value."""
    negative = _byte(text, at) == _MINUS
    first = at = at + negative
    magnitude = uint64(0)
    while uint64(_byte(text, at) - _ZERO) < uint64(10):
        magnitude, at = magnitude * uint64(10) + uint64(_byte(text, at) - _ZERO), at + 1
    if at == first:
        end, json_type = _after_literal(text, at, negative)
        return end, json_type, 0
    if _byte(text, first) == _ZERO and at > first + 1:
        return -1, 0, 0
    if _byte(text, at) != _POINT and _byte(text, at) | 32 != ord("e"):
        json_type = SMALL_INTEGER if magnitude < uint64(2**53) else LONG_INTEGER
        if at - first > 19 or magnitude > uint64(2**63 - 1) + uint64(negative):
            json_type = LONG_INTEGER | LONG_NUMERAL
        return at, json_type, -int64(magnitude) if negative else int64(magnitude)
    point = at
    if _byte(text, at) == _POINT:
        at = _after_digits(text, at + 1)
        if at == point + 1:
            return -1, 0, 0
    last = at - 1
    # Leading and trailing zeros are not significant. "." sorts below "0", and is skipped too.
    if last - first >= FLOAT_DIGITS:
        while first < last and _byte(text, first) <= _ZERO:
            first += 1
        while first < last and _byte(text, last) <= _ZERO:
            last -= 1
    digits = last + 1 - first - (first < point < last)
    if _byte(text, at) | 32 == ord("e"):
        first = at + 1 + (_byte(text, at + 1) == _PLUS or _byte(text, at + 1) == _MINUS)
        at = _after_digits(text, first)
        if at == first:
            return -1, 0, 0
    return at, FLOAT if digits <= FLOAT_DIGITS else FLOAT | LONG_NUMERAL, 0


@inline
def _after_literal(text: Any, at: Any, negative: Any) -> Any:
    """Parse null, true, false, NaN, Inf or Infinity. Returns its end or -1, and its JSON type.

    The last three are not JSON, but Python writes NaN and Infinity.
    """
    if not negative:
        if _starts_with(text, at, _NULL):
            return at + 4, 0
        if _starts_with(text, at, _TRUE):
            return at + 4, BOOL
        if _starts_with(text, at, _FALSE):
            return at + 5, BOOL
    if _starts_with(text, at, _NAN):
        return at + 3, FLOAT
    if _starts_with(text, at, _INF):
        return at + 3 + 5 * _starts_with(text, at + 3, _INITY), FLOAT
    return -1, 0


@inline
def _find_child(
    name: Any, start: Any, end: Any, names: Any, starts: Any, children: Any, parent: Any
) -> Any:
    """Find the child of `parent` called name[start:end] by binary search; -1 if there is none."""
    low, high = children[uint64(parent)], children[uint64(parent + 1)]
    while low < high:
        middle = (low + high) >> 1
        candidate = starts[uint64(middle)]
        order, at = end - start - (starts[uint64(middle + 1)] - candidate), 0
        while order == 0:
            if at == end - start:
                return middle
            order, at = _byte(name, start + at) - _byte(names, candidate + at), at + 1
        low, high = (low, middle) if order < 0 else (middle + 1, high)
    return -1


@outline
def _escape_value(text: Any, at: Any) -> Any:
    """Return the UTF-16 code unit for the escape after a backslash, or -1 if it is invalid."""
    for index in range(len(_ESCAPES)):
        if _byte(text, at) == _ESCAPES[index]:
            return _ESCAPED[index]
    if _byte(text, at) != ord("u"):
        return -1
    unit = 0
    for position in range(at + 1, at + 5):
        digit, letter = _byte(text, position) - _ZERO, (_byte(text, position) | 32) - ord("a")
        if not (0 <= digit < 10 or 0 <= letter < 6):
            return -1
        unit = unit * 16 + (digit if digit < 10 else letter + 10)
    return unit


@outline
def _unescape(text: Any, at: Any, end: Any, out: Any, start: Any) -> Any:
    """Write a valid string's UTF-8 to out[start:]. Returns its end, or -1 at a lone surrogate."""
    size = int64(start)
    while at < end:
        code = _byte(text, at)
        if code != _BACKSLASH:
            out[uint64(size)], at, size = code, at + 1, size + 1
            continue
        code = _escape_value(text, at + 1)
        at += 6 if _byte(text, at + 1) == ord("u") else 2
        # A surrogate: one from 0xD800 must be followed by one from 0xDC00. Each gives 10 bits.
        if code >> 11 == 0xD800 >> 11:
            second = _escape_value(text, at + 1) if _byte(text, at) == _BACKSLASH else 0
            if code >= 0xDC00 or second >> 10 != 0xDC00 >> 10:
                return -1
            code, at = 0x10000 + ((code & 1023) << 10 | second & 1023), at + 6
        # UTF-8: a first byte that starts with a 1 for each byte, then `more` bytes of 6 bits.
        more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
        out[uint64(size)] = (0xFF80 >> more if more else 0) | code >> 6 * more
        for index in range(1, more + 1):
            out[uint64(size + index)] = 0x80 | code >> 6 * (more - index) & 63
        size += more + 1
    return size
