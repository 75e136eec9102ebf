"""Rewrites the package's messages so that they name the command's flags, not Python's arguments.

A message writes an argument in backticks: `name=`, `name=value` or `source(name=value)`. It also
holds the user's own text, which may look the same and must not be rewritten. So these stay:

- whatever is inside a quoted string, which is how messages show values and column names;
- whatever the user typed on the command line, which covers file names, since they have no quotes;
- whatever is part of a longer word or path, as in the name of a file that a folder holds;
- anything but a known argument, with no value or with a Python literal.
"""

import ast
import re
import shlex
from collections.abc import Sequence

# Each of these arguments has a flag of the same name, with hyphens for underscores.
_SAME_NAME = """
    among by capacity changes date_format decimal decode delete delimiter encoding error escape
    exclude field format header ignore initial insert key key_bytes like null op query quote rename
    seed sheet skip_rows table threads tolerance universe value
"""
FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME.split()} | {"m": "-m"}
"""The flag for each argument that a message may name."""

_SWITCHES = {
    "decode=True": "--decode",
    "header=True": "--header",
    "header=False": "--no-header",
    "rows=True": "--show",
}

_STRING = r"""(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""
_STRING_OR_ARGUMENT = re.compile(
    rf"""
    # A string stands apart from the words around it. That tells its quotes from the apostrophe
    # in "the file's", and from a lone quote that a message mentions.
    (?<!\w) b? {_STRING} (?= [^\w\s'"`\\]* (?:\s|$) )
    |
    (?<![\w/\\=.-])
    ` (?:source\()? (?P<name>[a-z_]+) = (?P<value> (?:{_STRING}|[^`'"])*? ) \)? `
    (?! [\w/\\] | \.\w )
    """,
    re.VERBOSE,
)
# A number that is out of range is refused under its bare name, at the start of the message.
_OUT_OF_RANGE = re.compile(r"(capacity|error|key_bytes|m|seed|threads|universe) must be ")


def with_flags(message: str, command_line: Sequence[str] = ()) -> str:
    """Replace the Python arguments in a message with flags. Any text is safe to pass.

    >>> with_flags("give `source(skip_rows=2)` or `key=['a', 'b']`")
    'give --skip-rows 2 or --key a --key b'
    >>> with_flags("error must be above 0"), with_flags("m must be from 3")
    ('--error must be above 0', '-m must be from 3')
    >>> with_flags("`by=1`.csv has no column '`m=2`' (`key=`)", ["`by=1`.csv"])
    "`by=1`.csv has no column '`m=2`' (--key)"
    """

    def was_typed(text: str) -> bool:
        return any(text in typed for typed in command_line)

    def rewrite(match: re.Match[str]) -> str:
        if match["name"] is None or was_typed(match[0]):
            return match[0]
        return _as_flags(match["name"], match["value"]) or match[0]

    message = _STRING_OR_ARGUMENT.sub(rewrite, message)
    if (start := _OUT_OF_RANGE.match(message)) and not was_typed(start[0]):
        return FLAGS[start[1]] + message[start.end(1) :]
    return message


def _as_flags(name: str, literal: str) -> str | None:
    """Write an argument as it would be typed in a shell, or return None if it is not one."""
    if switch := _SWITCHES.get(f"{name}={literal}"):
        return switch
    if name not in FLAGS:
        return None
    if not literal:
        return FLAGS[name]
    try:
        value = ast.literal_eval(literal)
        if isinstance(value, dict):  # a value for each of some columns
            value = [f"{column}={each}" for column, each in value.items()]
        values = value if isinstance(value, list) else [value]
        return " ".join(f"{FLAGS[name]} {shlex.quote(str(each))}" for each in values)
    except (ValueError, TypeError, SyntaxError, OverflowError, MemoryError, RecursionError):
        return None
