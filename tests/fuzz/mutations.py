"""Ways to damage a file's bytes. Each takes the bytes and a `random.Random`."""

import io
import re
import struct
import zipfile
import zlib

MAX_EDITS = 4
EXTREMES = (0, 1, 2, 8, 255, 2**16 - 1, 2**16, 2**24, 2**31 - 1, 2**31, 2**32 - 1)
TOKENS = (
    *b"-1 0 1 2 7 1e400 1e-400 99999999999 9223372036854775808 0.5 nan -inf True null".split(),
    *b"""( ) [ ] { } , ; " ' # j O U9 V8 c8 f4 i1 > user block""".split(),
    *(b"", b" ", b"\t", b"\n", b"\r", b"\0", b"\xff"),
)


def binary(data, rng, resize=True):
    """A few flipped bits, other bytes, extreme lengths, cuts or insertions."""
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, MAX_EDITS))):
        at = rng.randrange(len(data) or 1)
        if not any(data[at : at + 8]):  # padding is the least likely to matter
            at = rng.choice([i for i, byte in enumerate(data) if byte] or [0])
        match rng.randrange(8 if resize else 6):
            case 0 | 1:
                data[at : at + 1] = bytes(byte ^ 1 << rng.randrange(8) for byte in data[at:][:1])
            case 2 | 3:
                data[at : at + 1] = rng.randbytes(1)
            case 4 | 5:
                data[at - at % 4 : at - at % 4 + 4] = struct.pack("<I", rng.choice(EXTREMES))
            case 6:
                data[at : at + rng.randrange(9)] = rng.randbytes(rng.randrange(9))
            case 7:
                del data[at:]
    return bytes(data)


def in_place(data, rng):
    return binary(data, rng, resize=rng.random() < 0.1)


def text(data, rng):
    """A word or mark replaced or added; or a line lost, repeated or moved; or the end lost."""
    if rng.random() < 0.8:
        start, end = rng.choice([word.span() for word in re.finditer(rb"[\w.]+|\S", data)])
        return data[:start] + rng.choice(TOKENS) + data[rng.choice((start, end)) :]
    lines = data.splitlines(keepends=True)
    line = lines.pop(rng.randrange(len(lines)))
    for _ in range(rng.randrange(3)):
        lines.insert(rng.randrange(len(lines) + 1), line)
    return b"".join(lines)[: rng.choice((None, None, rng.randrange(len(data))))]


def npz_header(data, rng):
    """One member's header is damaged and the archive is sound, so no checksum gives it away."""
    source, packed = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    chosen = rng.choice(source.namelist())
    with zipfile.ZipFile(packed, "w") as archive:
        for name in source.namelist():
            content = source.read(name)
            if name == chosen:
                end = content.index(b"\n") + 1
                header = rng.choice((text, text, in_place))(content[10:end], rng)
                content = content[:8] + struct.pack("<H", len(header)) + header + content[end:]
            archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()


def mat_compressed(data, rng):
    """From a plain v5 file: each variable compressed, one of them after its head is damaged."""
    variables, start = [], 128
    while start < len(data):
        end = start + 8 + struct.unpack_from("<I", data, start + 4)[0]
        variables.append(data[start:end])
        start = end
    chosen = rng.randrange(len(variables))
    variables[chosen] = binary(variables[chosen][:80], rng) + variables[chosen][80:]
    packed = map(zlib.compress, variables)
    return data[:128] + b"".join(struct.pack("<II", 15, len(part)) + part for part in packed)
