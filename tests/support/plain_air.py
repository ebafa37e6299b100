"""A transmitter written from docs/formats.md alone: slow, and sharing no code with ours."""

import hashlib
import zlib

import msgpack
import numpy as np

from support.plain_polar import transform

WORD, COVER = "+++----+-+-++--+", "++--+++++---++-+++-+-+----+--+-+"


def header_bytes(records, back=False, number=0, version=1):
    deflater = zlib.compressobj(wbits=-15)
    body = deflater.compress(b"".join(map(msgpack.packb, records))) + deflater.flush()
    return bytes([2 * version + back, number, -(-(3 + len(body)) // 28)]) + body


def crc(bits):
    register = 0xFFFFFFFF
    for bit in bits:
        register = (register << 1 & 0xFFFFFFFF) ^ 0x04C11DB7 * (register >> 31 ^ int(bit))
    return [register >> shift & 1 for shift in range(31, -1, -1)]


def header_symbols(data, size):
    weights = [sum(2 ** (b / 4) for b in range(12) if i >> b & 1) for i in range(2 * size)]
    places, symbols = np.sort(np.argsort(weights)[-256:]), []
    for start in range(0, len(data), 28):
        bits = list(np.unpackbits(np.frombuffer(data[start : start + 28].ljust(28, b"\0"), "u1")))
        u = np.zeros(2 * size, np.uint8)
        u[places] = bits + crc(bits)
        signs = 1 - 2.0 * transform(u)
        symbols += list((signs[::2] + 1j * signs[1::2]) / 2**0.5)
    return symbols


def burst(load):
    load, body = list(load), []
    while load or (640 + len(body)) % 512:
        part, load = load[:31], load[31:]
        body += part + [1] * (32 - len(part))
    units = (640 + len(body)) // 512
    preamble = [1 if c == w else -1 for c in COVER for w in WORD]
    length = [(-1) ** ((units - 1) & n).bit_count() for n in range(128)]
    stream = hashlib.shake_128(b"polarharq air").digest(512 * units)
    turned = [symbol * 1j ** (stream[n] % 4) for n, symbol in enumerate(length + body, 512)]
    return np.array(preamble + turned)


def shaped(symbols, sps=2):
    """By the pulse's spectrum, where ours uses its formula in time."""
    impulses = np.zeros((16 + len(symbols) + 64) * sps, complex)
    impulses[16 * sps : (16 + len(symbols)) * sps : sps] = symbols
    edge = np.clip((abs(np.fft.fftfreq(len(impulses), 1 / sps)) - 0.375) / 0.25, 0, 1)
    return 0.25 * sps * np.fft.ifft(np.fft.fft(impulses) * np.cos(np.pi / 2 * edge))
