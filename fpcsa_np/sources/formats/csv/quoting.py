"""Handles CSV's quotes and escapes, so that the parsers see only whole, well-formed records.

Arrow's streaming reader has mishandled line ends in quoted values at block boundaries, and takes a
quote that is never closed for one long value, silently losing the rows after it. So `Grammar` cuts
the text into blocks of whole records, and repairs each block.

`Escapes` hides escaped characters from the parsers, as stand-in bytes that UTF-8 never uses.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.io import encoding

DELIMITERS = ",;\t|"
"""The delimiters that are tried when none is given."""

_RUNS_TRIED = 64  # the most runs of quotes, and quotes in a run, that `_ends_inside` looks at
_STAND_INS = b"\xc0\xc1" + bytes(range(0xF5, 0x100))
_LETTERS = dict(zip("nrtbfv0", "\n\r\t\b\f\v\0", strict=True))


class Grammar:
    """The syntax of records with this delimiter and quote. The quote may be empty.

    With `padded`, the spaces that follow a delimiter are not part of the value.
    """

    def __init__(self, delimiter: str, quote: str, *, padded: bool) -> None:
        self.delimiter, self.quote, self.padded = delimiter.encode(), quote.encode(), padded
        self._before_value = self.delimiter + b"\r\n" + (b" " if padded else b"")
        self._beside_quote = np.zeros(256, dtype=np.bool_)
        self._beside_quote[list(self.delimiter + self.quote + b"\r\n")] = True
        # The pieces of regular expression that `_pattern` fills in. (?!) never matches.
        parts = {b"d": re.escape(self.delimiter), b"pad": b" *+" if padded else b""}
        parts[b"q"] = parts[b"quoted"] = b"(?!)"
        if quote:
            parts[b"q"] = re.escape(self.quote)
            parts[b"quoted"] = b"%(q)b[^%(q)b]*+(?:%(q)b%(q)b[^%(q)b]*+)*+%(q)b" % parts
        # A quote is special only at the start of a value: 5" is an ordinary unquoted value.
        parts[b"value"] = rb"%(pad)b(?:%(quoted)b|(?!%(q)b)[^%(d)b\r\n]*+)" % parts
        self._parts = parts

    def whole_records(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """Regroup blocks of whole lines so that none ends inside a quoted value.

        If a quote is not closed as it should be, the last block is the one that holds it.
        """
        pending: list[bytes] = []  # each ends inside the same record
        for block in blocks:
            inside, broken = self._ends_inside(block, bool(pending)), False
            end = 0 if inside else len(block)
            if inside is None:
                opening = self.quote + b"\n" if pending else b""  # stands for the pending blocks
                _, end, broken = self._cut(opening + block)
                end = max(0, end - len(opening))
            if end:
                yield b"".join([*pending, block[:end]])
                pending = []
            if end < len(block):
                pending.append(block[end:])
            if broken or sum(map(len, pending)) > encoding.LONGEST_LINE:
                if not broken:
                    del pending[1:]  # the block with the opening quote is enough for the error
                break
        if pending:
            yield b"".join(pending)

    def tidy(self, block: bytes) -> tuple[bytes, bool]:
        """Return the whole records, repaired for Arrow, and whether an unclosed quote follows."""
        records, end, _ = self._cut(block)
        if self.padded:
            padding = rb"(?<![^%(d)b\r\n]) *+(%(quoted)b)|(%(d)b) ++(?!%(q)b)"
            records = self._pattern(padding).sub(rb"\1\2", records)
        return records, end < len(block)

    def records(self, block: bytes) -> Iterator[tuple[bytes, list[bytes]]]:
        """Yield each record of a tidied block, less its line end, and its values as written."""
        value_pattern = self._pattern(rb"(%(value)b)%(d)b")
        for record in self._pattern(rb"(%(value)b(?:%(d)b%(value)b)*+)(?:\r\n?|\n)").findall(block):
            quoted = self.quote and self.quote in record
            if quoted:
                yield record, value_pattern.findall(record + self.delimiter)
            else:
                yield record, record.split(self.delimiter)

    def is_regular(self, block: bytes) -> bool:
        """Whether every quote in a block opens a value, closes one or is doubled within one."""
        return self._regular_end(block) == len(block)

    def leaves_open(self, line: bytes) -> bool:
        """Whether a line that starts a record ends inside a quoted value."""
        return self._cut(line + b"\n")[1] == 0

    def _pattern(self, template: bytes) -> re.Pattern[bytes]:
        return re.compile(template % self._parts)

    def _ends_inside(self, block: bytes, starts_inside: bool) -> bool | None:
        """Whether a block ends inside a quoted value; None if its last few quotes do not tell.

        An even run of quotes changes nothing. An odd run that cannot start a value either closes
        one or is plain text, so the text after it is outside quotes.
        """
        end = len(block)
        for _ in range(_RUNS_TRIED):
            last = end = block.rfind(self.quote, 0, end) if self.quote else -1
            if last < 0:
                return starts_inside
            while end and block[end - 1] == self.quote[0] and last - end < _RUNS_TRIED:
                end -= 1
            if last - end == _RUNS_TRIED:
                break
            if (last - end) % 2 == 0:
                return False if end and block[end - 1] not in self._before_value else None
        return None

    def _cut(self, text: bytes) -> tuple[bytes, int, bool]:
        """Return the whole records, where they end, and whether the rest is beyond repair."""
        end = self._regular_end(text) if self.quote and self.quote in text else len(text)
        return self._cut_irregular(text) if end is None else (text[:end], end, False)

    def _regular_end(self, text: bytes) -> int | None:
        """Return where the last whole record ends; None unless quotes open and close in turn."""
        data = np.frombuffer(text, dtype=np.uint8)
        quotes = np.flatnonzero(data == self.quote[0])
        # The text ends with a line end, so index -1 stands in for what precedes its first byte.
        if not (
            self._beside_quote[data[quotes[::2] - 1]].all()
            and self._beside_quote[data[quotes[1::2] + 1]].all()
        ):
            return None
        if len(quotes) % 2 == 0:
            return len(text)
        line_ends = np.flatnonzero((data[: quotes[-1]] == 10) | (data[: quotes[-1]] == 13))
        outside = line_ends[np.searchsorted(quotes, line_ends) % 2 == 0]
        return int(outside[-1]) + 1 if len(outside) else 0

    def _cut_irregular(self, text: bytes) -> tuple[bytes, int, bool]:
        """Do as `_cut` does, and quote values such as `"Big" Joe` so that they keep their text."""
        records = self._pattern(rb"(?:%(value)b(?:%(d)b%(value)b)*+[\r\n])*+")
        leading_values = self._pattern(rb"(?:%(value)b%(d)b)*+%(pad)b")
        unquoted, quoted_value = self._pattern(rb"[^%(d)b\r\n]*"), self._pattern(b"%(quoted)b")
        pieces: list[bytes] = []
        position = 0
        whole_pieces = whole_end = 0
        while True:
            end = _match_end(records, text, position)
            if end > position:
                pieces.append(text[position:end])
                whole_pieces, whole_end = len(pieces), end
            start = _match_end(leading_values, text, end)
            quoted = quoted_value.match(text, start)
            if quoted is not None:
                position = _match_end(unquoted, text, quoted.end())
            if quoted is not None and text[quoted.end() : position].isspace():
                value = quoted.group()
            elif quoted is None or re.search(rb"[\r\n]", quoted.group()):
                return b"".join(pieces[:whole_pieces]), whole_end, quoted is not None
            else:
                position = _match_end(unquoted, text, start)
                doubled = text[start:position].replace(self.quote, self.quote * 2)
                value = self.quote + doubled + self.quote
            pieces += [text[end:start], value]


def _match_end(pattern: re.Pattern[bytes], text: bytes, start: int) -> int:
    """Return where a match at `start` ends, or `start` if there is none."""
    match = pattern.match(text, start)
    return match.end() if match else start


class Escapes:
    r"""Swaps escape sequences for single bytes before parsing, and restores them afterwards.

    An escape protects itself, a delimiter, a quote or a line end, and a backslash also writes \n,
    \t and the like. Before any other character it is plain text, so `\N` is still there to be a
    null.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._escape = escape = options.escape or ""
        # The escape comes first, so that an escaped escape protects nothing.
        special = escape + (options.delimiter or "") + DELIMITERS + options.quote + "\"'\r\n"
        hidden = dict(zip(dict.fromkeys(special), _STAND_INS, strict=False))
        meanings = {character: character for character in hidden}
        if escape == "\\":
            meanings |= _LETTERS
        self._swaps = {
            (escape + written).encode(): bytes([hidden.get(meant, ord(meant))])
            for written, meant in meanings.items()
        }
        self._restore_table = bytes.maketrans(bytes(hidden.values()), "".join(hidden).encode())

    def hide(self, text: bytes) -> bytes:
        """Replace each escape in UTF-8 text, and what it protects, by one byte."""
        if self._escape and self._escape.encode() in text:
            for written, stand_in in self._swaps.items():
                text = text.replace(written, stand_in)
        return text

    def restore(self, text: bytes) -> bytes:
        """Put the protected characters back, byte for byte."""
        return text.translate(self._restore_table) if self._escape else text
