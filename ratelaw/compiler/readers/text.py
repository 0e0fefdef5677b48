"""Files as bytes and as text, in whatever encoding they were saved."""

import codecs
import os
import stat

from ratelaw.errors import Diagnostic, InputError, Span, os_reason, suggestion

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WINDOWS_1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}


def read_bytes(path: str | os.PathLike[str], referred_from: Span | None = None) -> bytes:
    """The content of an ordinary file. An error points at `referred_from`, the place that names it."""

    def refusal(reason: str, hint: str = "") -> InputError:
        return InputError(Diagnostic(f"cannot read `{path}`: {reason}", referred_from, hint))

    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise refusal("it is a folder")
        if not stat.S_ISREG(status.st_mode):
            raise refusal("it is not an ordinary file")
        if status.st_size > MAX_FILE_BYTES:
            raise refusal(f"it is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        with open(path, "rb") as file:
            return file.read()
    except FileNotFoundError:
        raise refusal("there is no such file", _similar_file(path)) from None
    except OSError as error:
        raise refusal(os_reason(error)) from None
    except ValueError:
        raise refusal("that is not a valid file name") from None


def decode(data: bytes, file: str) -> str:
    """Text with no byte-order mark, and `\\n` for every line end.

    Bytes that are not Unicode are read as Windows-1252. A file does not say which code page it uses,
    but this one leaves ASCII alone and keeps different bytes different, so a wrong choice can misspell
    a name and cannot change a number.
    """
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            message = f"the file begins as {encoding[:6].upper()} text, but is damaged or cut short"
            raise InputError(Diagnostic(message, Span(file), "save it again as UTF-8")) from None
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("latin-1").translate(_WINDOWS_1252)
    if "\0" in text:
        raise InputError(Diagnostic("this is not a text file", Span(file)))
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # joined files; the DOS end-of-file mark
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | os.PathLike[str], referred_from: Span | None = None) -> str:
    return decode(read_bytes(path, referred_from), str(path))


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, the zero bytes of ASCII characters give the width and the byte order away.
    head = data[:4096]
    zeros = tuple(head[offset::4].count(0) > len(head) // 8 for offset in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get(zeros)  # type: ignore[arg-type]


def _similar_file(path: str | os.PathLike[str]) -> str:
    folder, name = os.path.split(path)
    try:
        files = sorted(os.listdir(folder or "."))
    except OSError:
        return ""
    # A shared extension alone would make any two short names look alike.
    stem = os.path.splitext(name)[0]
    return suggestion(name, [file for file in files if suggestion(stem, [os.path.splitext(file)[0]])])
