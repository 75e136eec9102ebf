"""Tells URLs and globs from paths, and keeps passwords out of every message."""

import os
import re
from collections.abc import Callable, Iterable
from typing import TypeVar
from urllib.parse import unquote

Result = TypeVar("Result")

_SCHEME = re.compile(r"[A-Za-z][\w+.:-]+://")
# In a store's path a "?" may be a wildcard, so only "?name=" starts the options.
_OPTIONS = re.compile(r"\?(?=\w+=)")
_SECRET_OPTION = re.compile(r"[?&]\w*(?:password|secret|token|key|sig)\w*=([^&]+)", re.IGNORECASE)
# A password among settings, as in libpq's "host=db password=x" or ODBC's "Server=db;Pwd=x". It may
# be quoted in several ways, so all that follows counts as the password. "password=x/" is a folder.
_PASSWORD_SETTING = re.compile(
    r"(?:^(?![^=]*=[^\s;]*/\S*$)|[\s;&?'\"])(?:(?:ssl)?password|pwd)\s*=\s*(.*)",
    re.IGNORECASE | re.DOTALL,
)
# The password of a URL that has lost a slash, as it does in a `Path`, or has gained a prefix.
_STRAY_PASSWORD = re.compile(r"[A-Za-z][\w+]+:/+[^/:@]*:(.+)@", re.DOTALL)


def is_url(text: str) -> bool:
    """Whether this starts with a scheme, and is not after all the name of a file.

    Any other address with a password counts too, so that no message quotes it as a path.
    """
    if _SCHEME.match(text):
        return not os.path.exists(text)
    if not (_PASSWORD_SETTING.search(text) or _STRAY_PASSWORD.search(text)):
        return False
    folder = os.path.dirname(re.split(r"[*?[]", text)[0])  # above a glob's first wildcard
    return not (os.path.exists(text) or (has_wildcard(text) and os.path.isdir(folder)))


def has_wildcard(path: str) -> bool:
    """Whether this could be a glob."""
    return any(wildcard in path for wildcard in "*?[")


def split(url: str) -> tuple[str, str, str, str]:
    """Split a URL into its scheme, login, address (host and path) and options.

    A password that was not percent-encoded may hold any character, so the login reaches as far as
    it could.

    >>> split("s3://id:se/cret@bucket/day=?/*.csv?region=eu-west-1")
    ('s3', 'id:se/cret', 'bucket/day=?/*.csv', 'region=eu-west-1')
    """
    scheme, _, rest = url.partition("://")
    head = _OPTIONS.split(rest, maxsplit=1)[0]
    # A colon that no port follows starts a password, which may itself hold "?name=".
    if "@" not in head and re.match(r"[^/\[]*:(?!\d+(?:/|$))", head):
        head = rest
    first = head.partition("/")[0]
    end = (head if ":" in first else first).rfind("@")
    address, *options = _OPTIONS.split(rest[end + 1 :], maxsplit=1)
    return scheme, rest[: max(end, 0)], address, "".join(options)


def redact(url: str) -> str:
    """Return the URL without its password, and without its options, which can hold one.

    >>> redact("host=db password='se cret' user=ann")
    'host=db password=***'
    """
    if _SCHEME.match(url):
        scheme, login, address, _ = split(url)
        user = login.partition(":")[0]
        url = f"{scheme}://{user and user + '@'}{address}"
    elif stray := _STRAY_PASSWORD.search(url):
        url = f"{url[: stray.start(1)]}***"
    setting = _PASSWORD_SETTING.search(url)
    return f"{url[: setting.start(1)]}***" if setting else url


def redact_arguments(message: str, arguments: Iterable[str]) -> str:
    """Redact each of a command's arguments that is an address, wherever the message quotes it.

    >>> redact_arguments("no file host=db password=x", ["info", "host=db password=x"])
    'no file host=db password=***'
    """
    for argument in sorted(filter(is_url, arguments), key=len, reverse=True):
        message = message.replace(argument, redact(argument))
    return message


def redact_errors(url: str, problem: str, call: Callable[[], Result]) -> Result:
    """Return `call()`, for a library whose errors may quote the URL.

    An error becomes a ValueError that starts with `problem` and has no secrets in it. It is not
    chained to the original, which a traceback would print.
    """
    try:
        return call()
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        message = str(error).replace(url, redact(url)) if url else str(error)
    secrets = [split(url)[1].partition(":")[2], *_SECRET_OPTION.findall(url)]
    secrets += _PASSWORD_SETTING.findall(split(url)[2])
    for secret in filter(None, [*secrets, *map(unquote, secrets)]):
        message = message.replace(secret, "***")
    raise ValueError(f"{problem}: {' '.join(message.split())}")
