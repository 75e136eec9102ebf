"""Cut delimited text into blocks of whole records, and make each block well-formed.

Arrow's streaming reader has mishandled line ends in quoted cells at block boundaries, and takes a
quote that is never closed for one long cell, silently losing the rows after it. So the cutting is
done here, and Arrow only ever sees whole, well-formed records.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.io import encoding

_RUNS_TRIED = 64


class Grammar:
    """Records with this delimiter and quote, which may be empty.

    With `padded`, the spaces that follow a separator are not part of the cell.
    """

    def __init__(self, delimiter: str, quote: str, *, padded: bool) -> None:
        self.delimiter, self.quote, self.padded = delimiter.encode(), quote.encode(), padded
        self._before_cell = self.delimiter + b"\r\n" + b" " * padded
        self._beside_quote = np.zeros(256, dtype=np.bool_)
        self._beside_quote[list(self.delimiter + self.quote + b"\r\n")] = True
        parts = {b"d": re.escape(self.delimiter), b"pad": b" *+" if padded else b""}
        parts[b"q"] = parts[b"quoted"] = b"(?!)"
        if quote:
            parts[b"q"] = re.escape(self.quote)
            parts[b"quoted"] = b"%(q)b[^%(q)b]*+(?:%(q)b%(q)b[^%(q)b]*+)*+%(q)b" % parts
        # A quote is special only at the start of a cell: 5" is an ordinary bare cell.
        parts[b"cell"] = rb"%(pad)b(?:%(quoted)b|(?!%(q)b)[^%(d)b\r\n]*+)" % parts
        self._parts = parts

    def whole_records(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """Regroup blocks of whole lines so that none ends inside a quoted cell.

        If a quote is not closed as it should be, the last block is the one that holds it.
        """
        held: list[bytes] = []  # each ends inside the same record
        for block in blocks:
            inside, broken = self._ends_inside(block, bool(held)), False
            end = 0 if inside else len(block)
            if inside is None:
                opening = self.quote + b"\n" if held else b""  # stands for all that is held
                _, end, broken = self._cut(opening + block)
                end = max(0, end - len(opening))
            if end:
                yield b"".join([*held, block[:end]])
                held = []
            if end < len(block):
                held.append(block[end:])
            if broken or sum(map(len, held)) > encoding.LONGEST_LINE:
                held = held if broken else held[:1]
                break
        if held:
            yield b"".join(held)

    def tidied(self, block: bytes) -> tuple[bytes, bool]:
        """The records as Arrow must see them, and whether an unclosed quote follows them."""
        records, end, _ = self._cut(block)
        if self.padded:
            padding = rb"(?<![^%(d)b\r\n]) *+(%(quoted)b)|(%(d)b) ++(?!%(q)b)"
            records = self._pattern(padding).sub(rb"\1\2", records)
        return records, end < len(block)

    def records(self, tidy: bytes) -> Iterator[tuple[bytes, list[bytes]]]:
        """Each record without its line end, and its cells as they are written."""
        cell = self._pattern(rb"(%(cell)b)%(d)b")
        for record in self._pattern(rb"(%(cell)b(?:%(d)b%(cell)b)*+)(?:\r\n?|\n)").findall(tidy):
            quoted = self.quote and self.quote in record
            yield (
                record,
                (cell.findall(record + self.delimiter) if quoted else record.split(self.delimiter)),
            )

    def is_regular(self, block: bytes) -> bool:
        """Whether every quote in a block opens a cell, closes one or is doubled within one."""
        return self._regular_end(block) == len(block)

    def leaves_open(self, line: bytes) -> bool:
        """Whether a line that starts a record ends inside a quoted cell."""
        return self._cut(line + b"\n")[1] == 0

    def _pattern(self, template: bytes) -> re.Pattern[bytes]:
        return re.compile(template % self._parts)

    def _ends_inside(self, block: bytes, starts_inside: bool) -> bool | None:
        """Whether a block ends inside a quoted cell, if its last few quotes tell.

        An even run of quotes changes nothing. An odd one that cannot start a cell either closes
        one or is plain text.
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
                return False if end and block[end - 1] not in self._before_cell else None
        return None

    def _cut(self, text: bytes) -> tuple[bytes, int, bool]:
        """The whole records, where they end in the text, and whether the rest is beyond repair."""
        end = self._regular_end(text) if self.quote and self.quote in text else len(text)
        return self._cut_irregular(text) if end is None else (text[:end], end, False)

    def _regular_end(self, text: bytes) -> int | None:
        """Where the last whole record ends, provided that quotes open and close in turn."""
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
        """Follow the grammar, and quote cells such as `"Big" Joe` so that they keep their text."""
        records = self._pattern(rb"(?:%(cell)b(?:%(d)b%(cell)b)*+[\r\n])*+")
        cells = self._pattern(rb"(?:%(cell)b%(d)b)*+%(pad)b")
        bare, quoted_cell = self._pattern(rb"[^%(d)b\r\n]*"), self._pattern(b"%(quoted)b")
        pieces: list[bytes] = []
        position = 0
        whole_pieces = whole_end = 0
        while True:
            end = _end(records, text, position)
            if end > position:
                pieces.append(text[position:end])
                whole_pieces, whole_end = len(pieces), end
            start = _end(cells, text, end)
            quoted = quoted_cell.match(text, start)
            if quoted is not None:
                position = _end(bare, text, quoted.end())
            if quoted is not None and text[quoted.end() : position].isspace():
                cell = quoted.group()
            elif quoted is None or re.search(rb"[\r\n]", quoted.group()):
                return b"".join(pieces[:whole_pieces]), whole_end, quoted is not None
            else:
                position = _end(bare, text, start)
                doubled = text[start:position].replace(self.quote, self.quote * 2)
                cell = self.quote + doubled + self.quote
            pieces += [text[end:start], cell]


def _end(pattern: re.Pattern[bytes], text: bytes, start: int) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start


# Escaped characters, hidden from the parsers as bytes that UTF-8 never uses.


SEPARATORS = ",;\t|"
"""Those that are looked for when none is given."""

_STAND_INS = b"\xc0\xc1" + bytes(range(0xF5, 0x100))
_LETTERS = dict(zip("nrtbfv0", "\n\r\t\b\f\v\0", strict=True))


class Escapes:
    r"""An escape protects itself, a separator, a quote or a line end, and spells \n, \t and such.

    Before any other character it is plain text, so `\N` is still there to be a null.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._escape = escape = options.escape or ""
        # The escape comes first, so that an escaped escape protects nothing.
        special = escape + (options.delimiter or "") + SEPARATORS + options.quote + "\"'\r\n"
        hidden = dict(zip(dict.fromkeys(special), _STAND_INS, strict=False))
        meanings = {character: character for character in hidden}
        meanings |= {} if escape != "\\" else _LETTERS
        self._swaps = {
            (escape + written).encode(): bytes([hidden.get(meant, ord(meant))])
            for written, meant in meanings.items()
        }
        self._back = bytes.maketrans(bytes(hidden.values()), "".join(hidden).encode())

    def hide(self, text: bytes) -> bytes:
        """Replace each escape in UTF-8 text, and what it protects, by one byte."""
        if self._escape and self._escape.encode() in text:
            for written, stand_in in self._swaps.items():
                text = text.replace(written, stand_in)
        return text

    def restore(self, text: bytes) -> bytes:
        """Put the protected characters back, byte for byte."""
        return text.translate(self._back) if self._escape else text
