"""The files that jobs produce: small real media, or any number of bytes in constant memory."""

import colorsys
import hashlib
import io
import math
import random
import struct
import wave
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

import orjson

IMAGE_WIDTH, IMAGE_HEIGHT = 512, 320
_BLOCK_BYTES = 256 * 1024


@dataclass(frozen=True, slots=True)
class Media:
    """`block`, repeated or cut to `size` bytes."""

    content_type: str
    block: bytes
    size: int

    def chunks(self) -> Iterator[bytes]:
        for offset in range(0, self.size, len(self.block) or 1):
            yield self.block[: self.size - offset]

    def read(self) -> bytes:
        return b"".join(self.chunks())

    def sha256(self) -> str:
        digest = hashlib.sha256()
        for chunk in self.chunks():
            digest.update(chunk)
        return digest.hexdigest()


def make_media(extension: str, seed: str, size: int | None = None) -> Media:
    content_type, make = FORMATS[extension]
    if size is not None:
        return Media(content_type, random.Random(seed).randbytes(min(size, _BLOCK_BYTES)), size)
    content = make(seed)
    return Media(content_type, content, len(content))


@lru_cache(maxsize=256)
def _landscape(seed: str) -> bytes:
    """A sun over hills, as a palette PNG drawn in whole runs of pixels, which keeps it cheap."""
    dice = random.Random(seed)
    hue, shades, hills = dice.random(), 160, 4
    palette = [(hue + 0.2 * n / shades, 0.38 + 0.5 * n / shades, 0.75) for n in range(shades)]
    palette += [(hue + 0.04 * (hills - n), 0.58 - 0.14 * n, 0.42) for n in range(hills)]
    palette.append((hue + 0.25, 0.96, 1.0))

    stride = IMAGE_WIDTH + 1  # Each row opens with its filter byte, 0.
    pixels = bytearray().join(
        b"\0" + bytes([min(shades - 1, y * 3 // 4)]) * IMAGE_WIDTH for y in range(IMAGE_HEIGHT)
    )
    sun_x, sun_y, radius = dice.randint(90, 420), dice.randint(80, 140), dice.randint(26, 46)
    for dy in range(-radius, radius):
        half = round(math.sqrt(radius**2 - (dy + 0.5) ** 2))
        start = (sun_y + dy) * stride + sun_x - half
        pixels[start : start + 2 * half] = bytes([shades + hills]) * (2 * half)
    for hill in range(hills):
        shift, length, colour = dice.uniform(0, 100), dice.uniform(45, 90), bytes([shades + hill])
        for x in range(1, stride):
            angle = x / length + shift
            top = int(175 + 34 * hill + 17 * math.sin(angle) + 7 * math.sin(angle * 2.3))
            pixels[top * stride + x :: stride] = colour * (IMAGE_HEIGHT - top)

    colours = bytes(round(255 * part) for h, *rest in palette for part in colorsys.hls_to_rgb(h % 1, *rest))
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in (
            (b"IHDR", struct.pack(">IIBBBBB", IMAGE_WIDTH, IMAGE_HEIGHT, 8, 3, 0, 0, 0)),
            (b"PLTE", colours),
            (b"IDAT", zlib.compress(pixels, 3)),
            (b"IEND", b""),
        )
    )


def _tone(seed: str) -> bytes:
    return _chime(random.Random(seed).choice((262, 294, 330, 392, 440, 523)))


@cache
def _chime(hertz: int, rate: int = 8000) -> bytes:
    samples = (math.sin(math.tau * hertz * n / rate) * math.exp(-5 * n / rate) for n in range(rate))
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as sound:
        sound.setparams((1, 2, rate, rate, "NONE", ""))
        sound.writeframes(struct.pack(f"={rate}h", *(int(12_000 * sample) for sample in samples)))
    return buffer.getvalue()


@cache
def _clip() -> bytes:
    return files("app.simulator").joinpath("clip.mp4").read_bytes()


def _model(seed: str) -> bytes:
    """A binary glTF file with one empty node."""
    scene = {"asset": {"version": "2.0"}, "scenes": [{"nodes": [0]}], "nodes": [{"name": seed}]}
    text = orjson.dumps(scene)
    text += b" " * (-len(text) % 4)
    return struct.pack("<4sIII4s", b"glTF", 2, 20 + len(text), len(text), b"JSON") + text


FORMATS: dict[str, tuple[str, Callable[[str], bytes]]] = {
    "png": ("image/png", _landscape),
    "wav": ("audio/wav", _tone),
    "mp4": ("video/mp4", lambda _seed: _clip()),
    "glb": ("model/gltf-binary", _model),
    "json": ("application/json", lambda seed: orjson.dumps({"text": f"The output of job {seed}."})),
}
