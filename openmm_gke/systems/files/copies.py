"""Hands a file to another library's reader as the plain text that it expects, and words that reader's failures."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..._warnings import warn
from .ends import check_end
from .formats import Format, bytes_of, plain_name, raw_text_of, text_of

# A parser that runs out of lines or of fields raises these, and their text says nothing to a user.
_RUNNING_OUT = (IndexError, StopIteration, AttributeError, TypeError, NameError, AssertionError, ZeroDivisionError)


def cause_of(error: Exception) -> str:
    """Return why a parser has failed."""
    detail = str(error)[:300].strip()
    if isinstance(error, KeyError):
        return f"{detail} is missing or unknown, so it may be cut short"
    if isinstance(error, _RUNNING_OUT):
        return "a line or a field is missing, so it is cut short or damaged"
    if detail.startswith(("could not convert", "invalid literal", "not enough values", "Error parsing")):
        return f"a number is missing or unreadable, so it is cut short or damaged; the reader says: {detail}"
    return detail


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Name `path` in any failure. A parser may warn of each line, so only its first warning is passed on."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except Exception as error:  # parsers fail in many ways on damaged files
        cause = cause_of(error)
        if "cut short" not in cause and path.is_file() and what != Format.NETCDF and raw_text_of(path)[-1] != "\n":
            cause += "; its last line is unfinished, so it may be cut short"
        raise ValueError(f"{path} is not a readable {what} ({cause})") from None
    if told := list(dict.fromkeys(str(one.message) for one in caught if issubclass(one.category, UserWarning))):
        warn(told[0] + (f" ({path} has drawn {len(told) - 1} more warnings.)" if told[1:] else ""))


@contextmanager
def plain_copy(path: Path, what: str, text: str | None = None) -> Iterator[str]:
    """Yield the name of a copy in ASCII, for a reader that opens a file by itself in the locale's encoding.

    `text` stands for the file's own.
    """
    if text is None and what != Format.NETCDF:
        check_end(path, what)
        text = text_of(path)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder) / plain_name(path)
        copy.write_bytes(bytes_of(path) if text is None else text.encode("ascii", errors="replace"))
        try:
            with reading(path, what):
                yield str(copy)
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), path.name)) from None
