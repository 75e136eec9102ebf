"""Trims a user's query so that it can stand in parentheses, where a semicolon is an error.

A semicolon or a "--" may also be part of a string or a name, so the query is read from its start.
"""

import re
from typing import NamedTuple

# Both databases take any character beyond ASCII as a letter.
_LETTER = r"[\w\x80-\U0010ffff]"
# A quote that is never closed takes the rest, or each further one would search to the end again.
_DOLLAR_STRING = rf"(?P<tag>\$(?!\d){_LETTER}*+\$)(?:.*?(?P=tag)|.*)"
# PostgreSQL joins strings that a line break separates, and reads the later ones as the first.
_CONTINUATION = r"'(?:[ \t\f]|--[^\r\n]*+)*+[\r\n](?:\s|--[^\r\n]*+)*+'"
_ESCAPED_STRING = rf"'(?:[^'\\]++|\\.|''|{_CONTINUATION})*+'?"


class Dialect(NamedTuple):
    """How a database quotes beyond '...' and "...", and how it writes comments."""

    quoted: str
    line_comment: str
    nests_comments: bool


POSTGRES = Dialect(rf"[Ee]{_ESCAPED_STRING}|{_DOLLAR_STRING}", r"--[^\r\n]*", nests_comments=True)
POSTGRES_WITH_ESCAPES = POSTGRES._replace(quoted=rf"{POSTGRES.quoted}|{_ESCAPED_STRING}")
"""With standard_conforming_strings off, a backslash escapes in a plain string too."""
SQLITE = Dialect(r"`[^`]*`?|\[[^]]*]?", r"--[^\n]*", nests_comments=False)

_COMMENT_MARK = re.compile(r"/\*|\*/")


def without_ending(query: str, dialect: Dialect) -> str:
    """Remove the semicolons, comments and spaces at the end of a query.

    >>> without_ending("SELECT '; -- kept'; -- gone", SQLITE)
    "SELECT '; -- kept'"
    """
    tokens = re.compile(
        rf"(?P<filler>[\s;]+|{dialect.line_comment})|/\*|{dialect.quoted}"
        rf"""|'[^']*'?|"[^"]*"?|{_LETTER}(?:{_LETTER}|\$)*+|.""",
        re.DOTALL | re.ASCII,
    )
    query = query.rstrip()  # also of the no-break spaces that come with pasted text
    position = end = 0
    while token := tokens.match(query, position):
        position = token.end()
        if token[0] == "/*":
            if (comment_end := _comment_end(query, position, dialect)) is None:
                return query  # for the database to report
            position = comment_end
        elif not token["filler"]:
            end = position
    return query[:end]


def _comment_end(query: str, start: int, dialect: Dialect) -> int | None:
    """Return where the comment whose text begins at `start` ends, or None if it never does."""
    if not dialect.nests_comments:
        close = query.find("*/", start)
        return None if close < 0 else close + 2
    depth = 1
    for mark in _COMMENT_MARK.finditer(query, start):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    return None
