"""Trims a user's query so that it can stand in parentheses, where a semicolon is an error.

A semicolon or a "--" may also be part of a string or a name, so the query is read from its start.
"""

import re
from typing import NamedTuple


class Dialect(NamedTuple):
    """How a database quotes, beyond '...' and "...", and whether its /* comments */ nest."""

    quoted: str
    nests_comments: bool


POSTGRES = Dialect(r"[Ee]'(?:[^'\\]|\\.|'')*'|(?P<tag>\$\w*\$).*?(?P=tag)", nests_comments=True)
SQLITE = Dialect(r"`[^`]*`|\[[^]]*]", nests_comments=False)

_COMMENT_MARK = re.compile(r"/\*|\*/")


def without_ending(query: str, dialect: Dialect) -> str:
    """Remove the semicolons, comments and spaces at the end of a query.

    >>> without_ending("SELECT '; -- kept'; -- gone", SQLITE)
    "SELECT '; -- kept'"
    """
    tokens = re.compile(
        rf"""(?P<filler>[\s;]+|--[^\r\n]*)|/\*|{dialect.quoted}|'[^']*'|"[^"]*"|\w[\w$]*|.""",
        re.DOTALL,
    )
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
