"""Events from files of JSON or JSON Lines, each with its place in the file."""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from xvamon.schemas.codec import decode
from xvamon.schemas.events import Event
from xvamon.schemas.results import DeadLetter

STANDARD_INPUT = "-"

_SAMPLE_BYTES = 1 << 16
_BOM = "\ufeff".encode()
_BETWEEN_VALUES = re.compile(r"[\s,\ufeff]*")
_PADDING = b" \t\x0b\x0c\x1a"  # 0x1a ends some files made by Windows' copy command


class FileError(ValueError):
    """A whole file cannot be read. The message names the file and the cause."""


class Entry(NamedTuple):
    """One message of a file: what it decodes to, its UTF-8 JSON, and its place as `file:line`."""

    event: Event | DeadLetter
    raw: bytes
    source: str


def read_files(paths: Iterable[str | PathLike[str]]) -> Iterator[Entry]:
    """The messages of each file in turn. A bad message is a dead letter; a bad file raises FileError."""
    for path in paths:
        name = str(path)
        for line, raw in _messages(name, _utf8(name, _contents(name))):
            source = f"{name}:{line}"
            yield Entry(decode(raw, source), raw, source)


def _contents(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == STANDARD_INPUT else Path(name).read_bytes()
    except OSError as error:
        raise FileError(f"cannot read {name}: {error.strerror}") from None


def _utf8(name: str, data: bytes) -> bytes:
    """Converts UTF-16 and UTF-32. Bytes that are not UTF-8 stay, so that only their own message is refused."""
    if data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise FileError(f"{name} is compressed or a workbook, not JSON or JSON Lines")
    encoding = json.detect_encoding(data)
    if encoding.startswith("utf-8"):
        return data.removeprefix(_BOM)
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        raise FileError(f"{name} starts as {encoding.upper()} but is not: {error}") from None


def _messages(name: str, data: bytes) -> Iterable[tuple[int, bytes]]:
    """Each message and its first line. The contents decide the format; the suffix only decides how to fail."""
    first, second, *_ = [line for _, line in _lines(data[:_SAMPLE_BYTES])] + [b"", b""]
    if _is_object(first) or (first.endswith(b"]") and _is_object(second)):
        return _lines(data)
    try:
        return list(_values(data.decode(errors="surrogateescape")))
    except (ValueError, RecursionError) as error:
        if name.lower().endswith(".json") and not _is_object(second):
            cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
            raise FileError(f"{name} is not valid JSON: {cause}") from None
    return _lines(data)


def _is_object(line: bytes) -> bool:
    return line.startswith(b"{") and line.endswith(b"}")


def _lines(data: bytes) -> Iterator[tuple[int, bytes]]:
    for number, line in enumerate(data.splitlines(), 1):
        # Files that were joined end to end have a byte-order mark in the middle.
        if message := line.removeprefix(_BOM).strip(_PADDING):
            yield number, message


def _values(text: str) -> Iterator[tuple[int, bytes]]:
    """Splits arrays of events, and objects that span lines. The lenient parser lets NaN spoil one event only."""
    parser, text = json.JSONDecoder(strict=False), text.rstrip("\x1a")
    position, counted, line, in_array = 0, 0, 1, False
    while (position := _next_value(text, position)) < len(text):
        if text[position] == ("]" if in_array else "["):
            position, in_array = position + 1, not in_array
            continue
        end = parser.raw_decode(text, position)[1]
        line, counted = line + text.count("\n", counted, position), position
        yield line, text[position:end].encode(errors="surrogateescape")
        position = end
    if in_array:
        raise json.JSONDecodeError("the array is not closed", text, len(text))


def _next_value(text: str, position: int) -> int:
    gap = _BETWEEN_VALUES.match(text, position)
    return gap.end() if gap else position
