"""Decodes an input's bytes into blocks of whole lines of UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import pyarrow as pa

from fpcsa_np.arrow.build import is_utf8
from fpcsa_np.base.forks import cached_property
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.errors import warn
from fpcsa_np.sources.io.streams import Input

LONGEST_LINE = 1 << 27
"""In bytes. It also bounds a record of several lines."""

# UTF-32 comes first because its little-endian byte-order mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_INNER_MARK = rb"\xef\xbb\xbf(?<![^\r\n]...)"  # the literal comes first, so it is sought quickly
_END_OF_FILE = b"\x1a"  # DOS's Ctrl-Z


class Lines(NamedTuple):
    """A block of whole lines."""

    text: bytes
    name: str
    count_lines_before: Callable[[], int]
    """Counts the lines before the block, which only a message needs."""
    unit: str
    """What a message calls a line: "line", or "record" for JSON that was reflowed into lines."""

    def around(self, at: int) -> bytes:
        """Return enough of the line at this offset for a user to recognise it."""
        start = max(0, at - 40)
        start += len(re.sub(rb"[^\r\n]*\Z", b"", self.text[start:at]))
        return re.split(rb"[\r\n]", self.text[start : start + 60])[0]

    def error(self, at: int, reason: str) -> ValueError:
        """Return an error that names the line at this offset."""
        number = self.count_lines_before() + _count_line_ends(self.text[:at]) + 1
        return ValueError(f"{self.name}, {self.unit} {number}: {reason}")

    def require_utf8(self) -> None:
        """Refuse a block that is not UTF-8."""
        if (at := first_invalid(self.text)) is not None:
            raise self.error(at, not_utf8(self.around(at)))


class Text:
    """An input as UTF-8, without a byte-order mark or a final Ctrl-Z."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.source, self.options, self.name = source, options, source.name

    @property
    def head(self) -> bytes:
        """The start of what `blocks` yields, read without using up a pipe."""
        short = self.source.is_short
        head = b"".join(self._decoded([self.source.head], whole=short))
        return head.removesuffix(_END_OF_FILE) if short else head[: _after_last_line(head) or None]

    def pieces(self) -> Iterator[bytes]:
        """Yield the text in blocks that may end anywhere."""
        return self._decoded(self.source.blocks(), whole=True)

    def blocks(self) -> Iterator[bytes]:
        """Yield the text in blocks that end at a line end."""
        return whole_lines(self.pieces(), self.name)

    def lines(self, skip: int = 0) -> Iterator[Lines]:
        """Yield numbered blocks, in which the first `skip_rows` + `skip` lines are made blank."""
        skip += self.options.skip_rows or 0
        return self.numbered(lambda: _blank_first_lines(self.blocks(), skip), "line")

    def numbered(self, blocks: Callable[[], Iterator[bytes]], unit: str) -> Iterator[Lines]:
        """Wrap the blocks that `blocks()` yields so that errors can give line numbers.

        A pipe's lines are counted as they pass. A file's are counted only for an error, by reading
        it again.
        """

        def lines_before(index: int, counted: int) -> int:
            return (
                counted if self.source.once else sum(map(_count_line_ends, islice(blocks(), index)))
            )

        counted = 0
        for index, block in enumerate(blocks()):
            yield Lines(block, self.name, partial(lines_before, index, counted), unit)
            counted += _count_line_ends(block) if self.source.once else 0

    @cached_property
    def _encoding(self) -> str:
        """The codec's name: from a byte-order mark, else from the user, else from the bytes."""
        start = self.source.magic
        for bom, encoding in _BYTE_ORDER_MARKS.items():
            if start.startswith(bom):
                return encoding
        if self.options.encoding is not None:
            return codecs.lookup(self.options.encoding).name.removesuffix("-sig")
        # Without a byte-order mark, UTF-16 shows as a zero beside each ASCII character.
        if re.match(rb"(?:[^\0]\0){4}|(?:[^\0]\0)+\Z", start[:10]):
            return "utf-16-le"
        if re.match(rb"(?:\0[^\0]){4}|(?:\0[^\0])+\Z", start[:10]):
            return "utf-16-be"
        return "utf-8"

    def _decoded(self, blocks: Iterable[bytes], *, whole: bool) -> Iterator[bytes]:
        """Convert blocks to UTF-8 with no byte-order mark. `whole` says they reach the end."""
        if self._encoding != "utf-8":
            blocks = self._transcoded(iter(blocks), whole=whole)
        start = b""
        for block in (blocks := iter(blocks)):
            if len(start := start + block) >= len(codecs.BOM_UTF8):
                break
        return chain([start.removeprefix(codecs.BOM_UTF8)], blocks)

    def _transcoded(self, blocks: Iterator[bytes], *, whole: bool) -> Iterator[bytes]:
        """Convert blocks from the stated encoding, unless they turn out to be UTF-8 already."""
        decoder = codecs.getincrementaldecoder(self._encoding)()
        # Only an encoding that agrees with ASCII can have been given for UTF-8 by mistake.
        may_be_utf8 = b"a,\n".decode(self._encoding, "replace") == "a,\n"
        try:
            for block in blocks:
                if may_be_utf8 and not block.isascii():
                    may_be_utf8 = False
                    # The next block completes a character that this one may have cut.
                    block += next(blocks, b"")
                    if self._is_utf8_after_all(block):
                        yield from chain([block], blocks)
                        return
                yield decoder.decode(block).encode()
            yield decoder.decode(b"", final=whole).encode()
        except UnicodeError as error:
            raise ValueError(
                f"{self.name} is not valid {self._encoding} text "
                f"({getattr(error, 'reason', error)}); name its encoding with `source(encoding=)`"
            ) from error

    def _is_utf8_after_all(self, block: bytes) -> bool:
        """Whether the first block that is not ASCII is valid UTF-8. If it is, warn.

        One encoding is often given for several files, and text in a code page does not pass for
        UTF-8.
        """
        sample = block if self.source.head.isascii() else self.source.head
        try:
            if codecs.getincrementaldecoder("utf-8")().decode(sample).isascii():
                return False
        except UnicodeDecodeError:
            return False
        warn(f"{self.name} is UTF-8 text and was read as such, not as {self._encoding}")
        return True


def whole_lines(blocks: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Regroup blocks so that each ends at a line end. One that already does is not copied."""
    pending: list[bytes] = []
    for block in blocks:
        end = _after_last_line(block)
        if end:
            whole = end == len(block) and not pending
            yield block if whole else b"".join([*pending, memoryview(block)[:end]])
            pending = []
        if end < len(block):
            pending.append(block[end:])
        if not end and sum(map(len, pending)) > LONGEST_LINE:
            raise ValueError(f"{name} has a line of over {LONGEST_LINE >> 20} MiB, the limit")
    if rest := b"".join(pending).removesuffix(_END_OF_FILE):
        yield rest if rest.endswith((b"\n", b"\r")) else rest + b"\n"


def _has_inner_mark(block: bytes, unless_before: bytes = b"") -> bool:
    """Whether a line starts with a byte-order mark, as where files were joined end to end.

    A mark does not count if the rest of its line is `unless_before`.
    """
    # One byte is sought far more quickly than three, and most text lacks this one.
    if codecs.BOM_UTF8[:1] not in block:
        return False
    exception = rb"(?!%b[\r\n])" % re.escape(unless_before) if unless_before else b""
    return re.search(_INNER_MARK + exception, block) is not None


def without_inner_marks(lines: Lines) -> Lines:
    """Remove the byte-order marks that start lines. For formats in which none can be data."""
    if not _has_inner_mark(lines.text):
        return lines
    return lines._replace(text=re.sub(_INNER_MARK, b"", lines.text))


def warn_of_inner_mark(name: str, block: bytes, header_line: bytes = b"") -> None:
    """Warn of a byte-order mark that joins a value. A repeated header has its own warning."""
    if _has_inner_mark(block, header_line):
        warn(
            f"{name}: a line after the first starts with a byte-order mark (U+FEFF), which was "
            "read as part of its value; if files were joined, give them one by one"
        )


def first_invalid(text: bytes) -> int | None:
    """Return the offset of the first byte that is not UTF-8, or None."""
    if not is_utf8(text):
        try:
            text.decode()
        except UnicodeDecodeError as error:
            return error.start
    return None


def not_utf8(text: bytes) -> str:
    """Return the message for text that is not UTF-8. Its bytes cannot tell its code page."""
    return (
        f"{repr(text[:60])[1:]} is not UTF-8 text; "
        "name the file's encoding, for example `source(encoding='cp1252')`"
    )


def with_nulls(values: pa.Array, null_texts: tuple[str, ...]) -> pa.Array:
    """Replace the strings that are among `null_texts` with null. For formats with no quoting."""
    if not null_texts or values.type != pa.string():
        return values
    import pyarrow.compute as pc

    is_null = pc.is_in(values, pa.array(null_texts, values.type))
    return pc.if_else(is_null, pa.nulls(len(values), values.type), values)


def _after_last_line(block: bytes) -> int:
    """Return where the last whole line ends. A final CR may be half a CRLF, so it is ignored."""
    feed = block.rfind(b"\n")
    return max(feed, block.rfind(b"\r", feed + 1, len(block) - 1)) + 1


def _count_line_ends(block: bytes) -> int:
    """Count the line ends: LF, CR and CRLF."""
    returns = block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0
    return block.count(b"\n") + returns


def _blank_first_lines(blocks: Iterable[bytes], skip: int) -> Iterator[bytes]:
    """Empty the first `skip` lines, keeping the line numbers."""
    for block in blocks:
        if skip:
            *skipped, rest = re.split(rb"\r\n|\r|\n", block, maxsplit=min(skip, len(block)))
            block = b"\n" * len(skipped) + rest
            skip -= len(skipped)
        yield block
