"""Text from a file's bytes."""

import codecs
import contextlib
import re

from geoxr import notices
from geoxr.errors import refusal
from geoxr.io.files import READABLE, damaged

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b]")
# What other code pages turn into when read as Windows-1252: the accents of DOS and the Macintosh
# give odd signs within a word, and other scripts give longer runs of accents than any word has.
# Japanese kana start each with one of two bytes.
_MISREAD = re.compile(r"[A-Za-z][‚ƒ„†‡ˆ‹ŒŽ˜œ¡¢£¤Æ][a-z‹Æ]|[^\x00-\x7f\xa0–—…]{4}|ƒ.ƒ|‚.‚")
# The accents and quotation marks of Western languages in UTF-8.
_UTF8 = re.compile(rb"([\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf])")


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode by the user's option, else the byte-order mark, else as UTF-8 or Windows-1252."""
    encoding = encoding or _marked(data)
    if encoding is None:
        text = _unmarked(data.removeprefix(codecs.BOM_UTF8))
    else:
        try:
            text = data.decode(encoding)
        except LookupError as error:
            raise refusal("reading.unknown_encoding", encoding=encoding) from error
        except UnicodeError as error:
            raise refusal("reading.not_in_encoding", encoding=encoding, detail=error) from error
    _require_text(text[:4096])
    if "\0" in text:
        raise damaged("text", notices.phrase("file.zero_bytes"))
    # Joined files repeat the byte-order mark, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _require_text(start: str) -> None:
    if found := _CONTROL.search(start.rstrip("\0")):
        line = start.count("\n", 0, found.start()) + 1
        raise refusal("reading.control_character", line=line, character=found[0], readable=READABLE)


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def _unmarked(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        _require_text(data[:4096].decode("latin-1"))
    if data.decode(errors="ignore").isascii():
        with contextlib.suppress(UnicodeDecodeError):
            if not _MISREAD.search(text := data.decode("cp1252")):
                return text
    # Line by line, since rows pasted together from two files may differ in their encoding.
    lines = data.splitlines(keepends=True)
    return "".join(_line(line, number) for number, line in enumerate(lines, start=1))


def _line(line: bytes, number: int) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        pass
    try:
        # One byte typed in another editor must not garble the rest of a UTF-8 line.
        parts = _UTF8.split(line)
        text = "".join(
            part.decode("utf-8" if at % 2 else "cp1252") for at, part in enumerate(parts)
        )
    except UnicodeDecodeError as error:
        raise refusal("reading.undecodable_line", line=number) from error
    if _MISREAD.search(text):
        raise refusal("reading.doubtful_encoding", line=number, text=text.strip()[:60])
    return text
