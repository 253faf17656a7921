"""What kind of file some bytes are, as storage services often do not say."""

import mimetypes
import re
from urllib.parse import urlsplit

UNKNOWN = "application/octet-stream"
SAMPLE_BYTES = 16

_MEDIA_TYPE = re.compile(r"\s*([\w.+-]+/[\w.+-]+)\s*(?:;.*?\bcharset=\"?([\w.-]+))?", re.ASCII)
# What an object gets when its uploader names no type.
_SAYS_NOTHING = re.compile(r".*/(octet-stream|binary|unknown|(x-|force-)?download|x-www-form-urlencoded)")
_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a.{0,7}[\x00-\x08\x80-\xff]",
    "image/webp": rb"RIFF....WEBP",
    "image/avif": rb"\x00...ftypavi[fs]",
    "image/heic": rb"\x00...ftyp(hei[cx]|mif1)",
    "audio/mp4": rb"\x00...ftypM4A ",
    "video/quicktime": rb"\x00...ftypqt  ",
    "video/mp4": rb"\x00...ftyp",
    "video/webm": rb"\x1a\x45\xdf\xa3",
    "audio/wav": rb"RIFF....WAVE",
    "audio/mpeg": rb"ID3[\x02-\x04]",
    "audio/ogg": rb"OggS\x00",
    "audio/flac": rb"fLaC[\x00\x80]",
    "model/gltf-binary": rb"glTF\x02\x00",
    "application/pdf": rb"%PDF-\d\.\d[\r\n]",
}
_SIGNATURE = re.compile(
    b"|".join(b"(?P<n%d>%b)" % numbered for numbered in enumerate(_SIGNATURES.values())), re.DOTALL
)

# Python's own table and not the system's, so that all nodes agree.
_TABLE = mimetypes.MimeTypes()
for _extension, _type in {
    ".webp": "image/webp",
    ".wav": "audio/wav",
    ".m4a": "audio/mp4",
    ".ogg": "audio/ogg",
    ".flac": "audio/flac",
    ".glb": "model/gltf-binary",
    ".gltf": "model/gltf+json",
}.items():
    _TABLE.add_type(_type, _extension)


def parse(content_type: str) -> tuple[str, str | None]:
    """The media type in lower case, and its charset."""
    parts = _MEDIA_TYPE.match(content_type[:255].lower())
    return (parts[1], parts[2]) if parts else (UNKNOWN, None)


def of_bytes(start: bytes) -> str | None:
    match = _SIGNATURE.match(start)
    return list(_SIGNATURES)[int(match.lastgroup[1:])] if match and match.lastgroup else None


def of_url(url: str) -> str | None:
    _, dot, extension = urlsplit(url).path.rpartition(".")
    return _TABLE.types_map[True].get(dot + extension.lower())


def extension_of(media_type: str) -> str:
    return _TABLE.guess_extension(media_type) or ""


def is_media(media_type: str | None) -> bool:
    return media_type is not None and media_type.startswith(("image/", "audio/", "video/", "model/"))


def content_type(declared: str, start: bytes, url: str = "") -> str:
    """The declared type, unless it says nothing, or says text of what is plainly not."""
    media_type, charset = parse(declared)
    if _SAYS_NOTHING.fullmatch(media_type):
        return of_bytes(start) or of_url(url) or UNKNOWN
    if media_type.startswith(("text/", "application/json")) and (seen := of_bytes(start)):
        return seen
    return f"{media_type}; charset={charset}" if charset else media_type
