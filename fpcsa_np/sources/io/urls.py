"""Telling URLs and globs from paths, and keeping passwords out of every message."""

import os
import re
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import unquote

Result = TypeVar("Result")

_SCHEME = re.compile(r"[A-Za-z][\w+.:-]+://")
# In a store's path a "?" may be a wildcard, so only "?name=" starts the options.
_OPTIONS = re.compile(r"\?(?=\w+=)")
_SECRET_OPTION = re.compile(r"[?&]\w*(?:password|secret|token|key|sig)\w*=([^&]+)", re.IGNORECASE)


def is_url(text: str) -> bool:
    """Whether this starts with a scheme, and is not after all the name of a file."""
    return bool(_SCHEME.match(text)) and not os.path.exists(text)


def has_wildcard(path: str) -> bool:
    """Whether this could be a glob."""
    return any(mark in path for mark in "*?[")


def split(url: str) -> tuple[str, str, str, str]:
    """The scheme, the login, the place and the options.

    A password that was not percent-encoded may hold any character, so the login reaches as far as
    it could.

    >>> split("s3://id:se/cret@bucket/day=?/*.csv?region=eu-west-1")
    ('s3', 'id:se/cret', 'bucket/day=?/*.csv', 'region=eu-west-1')
    """
    scheme, _, rest = url.partition("://")
    head = _OPTIONS.split(rest, maxsplit=1)[0]
    if "@" not in head and re.match(r"[^/\[]*:(?!\d+(?:/|$))", head):  # that colon is no port's
        head = rest
    first = head.partition("/")[0]
    end = (head if ":" in first else first).rfind("@")
    place, *options = _OPTIONS.split(rest[end + 1 :], maxsplit=1)
    return scheme, rest[: max(end, 0)], place, "".join(options)


def redact(url: str) -> str:
    """The URL without its password, and without its options, which can hold one."""
    scheme, login, place, _ = split(url)
    user = login.partition(":")[0]
    return f"{scheme}://{user and user + '@'}{place}"


def redact_errors(url: str, problem: str, call: Callable[[], Result]) -> Result:
    """Call a library whose errors may quote the URL. Ours has no password, and no cause either."""
    try:
        return call()
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        message = str(error).replace(url, redact(url)) if url else str(error)
    secrets = [split(url)[1].partition(":")[2], *_SECRET_OPTION.findall(url)]
    for secret in filter(None, [*secrets, *map(unquote, secrets)]):
        message = message.replace(secret, "***")
    raise ValueError(f"{problem}: {' '.join(message.split())}")
