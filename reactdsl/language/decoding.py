"""The bytes of a user's file to text: decompression, archives and character encodings."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import posixpath
import re
import zipfile
import zlib
from typing import IO, NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from reactdsl.errors import listing, printable
from reactdsl.language.limits import MOST_FILE_BYTES

MODEL_ENDINGS = {".rdsl": "rdsl", ".xml": "SBML", ".sbml": "SBML", ".ant": "Antimony", ".net": "net"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
# What `surrogateescape` makes of each byte that is not UTF-8, and what that byte is in Windows-1252.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Unreadable(Exception):
    """Its arguments are a message and, optionally, a hint."""


class Unpacked(NamedTuple):
    data: bytes
    compressed: bool = False
    # The name of the file that was taken from an archive.
    member: str | None = None


def unpack(stream: IO[bytes]) -> Unpacked:
    """The contents of a plain or compressed file, or the model in a zip or COMBINE archive."""
    data = _read_within_limit(stream)
    packed = io.BytesIO(data)
    try:
        if data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(packed) as archive, archive.open(member := _model_in(archive)) as inner:
                return Unpacked(_read_within_limit(inner), member=member)
        if data.startswith(b"\x1f\x8b"):
            return Unpacked(_read_within_limit(gzip.GzipFile(fileobj=packed)), True)
        if re.match(rb"BZh[1-9]1AY&SY", data):
            return Unpacked(_read_within_limit(bz2.BZ2File(packed)), True)
        if data.startswith(b"\xfd7zXZ\0"):
            return Unpacked(_read_within_limit(lzma.LZMAFile(packed)), True)
    except (
        OSError,
        EOFError,
        RuntimeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise Unreadable(f"this file cannot be unpacked: {printable(str(error))[:200]}") from None
    return Unpacked(data)


def decode(data: bytes) -> tuple[str, int | None]:
    """The text, and the offset of the first character whose encoding had to be guessed.

    Text is UTF-8 unless it is marked otherwise. Each byte that is not is read as Windows-1252.

    Raises:
        UnicodeDecodeError: The file starts as UTF-16 or UTF-32, and is damaged further on.
    """
    if encoding := wide_encoding(data):
        return data.decode(encoding), None
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode("utf-8-sig"), None
    text = data.decode("utf-8-sig", "surrogateescape")
    # A no-break space is the same byte in every Windows code page.
    stray = re.search("[\udc80-\udc9f\udca1-\udcff]", text)
    if stray and (declared := _XML_ENCODING.match(data)):
        with contextlib.suppress(LookupError, ValueError):
            if (as_declared := data.decode(declared[1].decode())).lstrip().startswith("<?xml"):
                return as_declared, None
    return text.translate(_WINDOWS_1252), stray.start() if stray else None


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the data are in one of them."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that each ASCII character has.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _read_within_limit(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    data = stream.read(MOST_FILE_BYTES + 1)
    if len(data) > MOST_FILE_BYTES:
        raise Unreadable(f"this file is larger than the limit of {MOST_FILE_BYTES // 2**20} MiB")
    return data


def _model_in(archive: zipfile.ZipFile) -> str:
    """The only model in an archive, or the one that its COMBINE manifest marks as the master."""
    names = {posixpath.normpath(name): name for name in archive.namelist() if "__MACOSX/" not in name}
    masters: list[str] = []
    models = [name for name in names if posixpath.splitext(name)[1].lower() in MODEL_ENDINGS]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise Unreadable("this is a workbook or a document, not a text file", "save it as plain text or CSV")
    if "manifest.xml" in names:
        with archive.open(names["manifest.xml"]) as stream:
            manifest = _read_within_limit(stream)
        try:
            entries = (
                [] if b"<!DOCTYPE" in manifest.replace(b"\0", b"") else list(ElementTree.fromstring(manifest))
            )
        except (ElementTree.ParseError, LookupError) as error:
            raise Unreadable(f"the archive's manifest.xml is not well-formed: {error}") from None
        models = [name for name in models if not name.endswith(".xml")]
        for entry in (entry for entry in entries if "sbml" in entry.get("format", "").lower()):
            location = posixpath.normpath(entry.get("location", "")).lstrip("/")
            models.append(location if location in names else unquote(location))
            masters += models[-1:] if entry.get("master") in ("true", "1") else []
    found = list(dict.fromkeys(masters or models))
    if len(found) > 1:
        hint = f"unpack it, and load one of {printable(listing(found, 8))}"
        raise Unreadable("this archive holds several models", hint)
    if not found or found[0] not in names:
        raise Unreadable("this archive holds no model", "reactdsl reads SBML, Antimony, .net and .rdsl files")
    return names[found[0]]
