"""Reads specification files."""

import codecs
import os
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from ._control import Control
from ._keywords import KEYWORDS, is_split_number, parse
from ._output import write_error

_LARGEST = 2**20  # bytes
_MOST_REPORTS = 100
_SHOWN = 60  # characters of a keyword or value in a report
# The little-endian byte-order mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Command(NamedTuple):
    line: int
    keyword: str
    value: str


def read_specfile(control: Control, device: str | os.PathLike[str] | IO[Any]) -> list[str]:
    """Set controls from the RQS, SLS and IR sections of a specification file.

    Parameters
    ----------
    control : Control
        Changed in place. A bad value changes nothing, nor does a section without END.
    device : path or open file
        Of at most 1 MiB. An open file is rewound, and left open.

    Returns
    -------
    list of str
        A message for each fault, up to 100. They are also written on ``control.error``, as it
        was before the file was read.

    Examples
    --------
    >>> import io
    >>> from rqs.galahad import initialize, read_specfile
    >>> data, control, inform = initialize()
    >>> read_specfile(control, io.StringIO("BEGIN RQS\\n stop-normal-case 1.0D-8\\nEND"))
    []
    >>> control.stop_normal
    1e-08
    """
    destination, faults = Control(error=control.error, prefix=control.prefix), []
    try:
        text = _read(device)
    except (OSError, ValueError) as error:
        faults.append(f"the file cannot be read: {error}")
    else:
        for name, commands in _sections(text, faults).items():
            target = control if name == "RQS" else getattr(control, f"{name}_control")
            for command in commands:
                if fault := _apply(command, name, target):
                    faults.append(f"line {command.line}: {fault}")
    for fault in faults[:_MOST_REPORTS]:
        write_error(destination, f"RQS_read_specfile: {fault}")
    return faults[:_MOST_REPORTS]


def _read(device: Any) -> str:
    if isinstance(device, str | os.PathLike):
        with open(device, "rb") as file:
            return _read(file)
    if not hasattr(device, "read"):
        raise ValueError(f"give a path or an open file, not {type(device).__name__}")
    if rewind := device.seekable():
        device.seek(0)
    # Read the underlying bytes, since a text file may have been opened with the wrong encoding.
    content = (getattr(device, "buffer", device) if rewind else device).read(_LARGEST + 1)
    if rewind:
        device.seek(0)
    if len(content) > _LARGEST:
        raise ValueError(f"it is larger than the limit of {_LARGEST} bytes")
    return content if isinstance(content, str) else _decode(content)


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    # Without a mark, UTF-16 shows in the zero bytes beside its ASCII letters.
    even, odd = content[::2].count(0), content[1::2].count(0)
    if abs(even - odd) > len(content) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _commands(text: str) -> Iterator[_Command]:
    # Concatenated files have byte-order marks inside, and DOS ends a file with Ctrl-Z.
    text = re.sub("[\ufeff\x1a]", "", text)
    # Not splitlines(), which would also end a comment at a Latin-1 control character.
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if words := re.split(r"[!*]", line, maxsplit=1)[0].split(maxsplit=1):
            yield _Command(number, words[0].lower(), "".join(words[1:]).strip())


def _blocks(text: str) -> Iterator[tuple[_Command, list[_Command] | None]]:
    """Each BEGIN with its commands, or with None if it has no END."""
    begin: _Command | None = None
    body: list[_Command] = []
    for command in _commands(text):
        if command.keyword not in ("begin", "end"):
            body.append(command)
            continue
        if begin is not None:
            yield begin, body if command.keyword == "end" else None
        begin, body = command if command.keyword == "begin" else None, []
    if begin is not None:
        yield begin, None


def _sections(text: str, faults: list[str]) -> dict[str, list[_Command]]:
    sections: dict[str, list[_Command]] = {}
    for begin, body in _blocks(text):
        name = "".join(begin.value.upper().split()[:1])
        if name in sections:
            faults.append(f"line {begin.line}: a second {name} section is not used")
        elif name in KEYWORDS:
            # A file that was cut short may end in the middle of a number.
            if body is None:
                faults.append(f"line {begin.line}: the {name} section has no END, and is not used")
            sections[name] = body or []
    if "RQS" not in sections:
        faults.append("there is no BEGIN RQS section")
    return sections


def _apply(command: _Command, section: str, target: Any) -> str | None:
    """Set one control, or say why not. A doubtful value is set, with a warning."""
    keywords, keyword = KEYWORDS[section], command.keyword[:_SHOWN]
    if keyword not in keywords:
        return f"warning: unknown {section} keyword {keyword!r}"
    try:
        setattr(target, keywords[keyword].name, parse(keywords[keyword], command.value))
    except ValueError as error:
        return f"bad value {command.value[:_SHOWN]!r} for {keyword}: expected {error}"
    if is_split_number(command.value):
        shown = command.value[:_SHOWN]
        return f"warning: {keyword} takes only the first word of {shown!r}; remove the blank"
    return None
