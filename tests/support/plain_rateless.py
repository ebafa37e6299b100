"""A sender of rateless bursts that follows docs/formats.md, and uses none of our code."""

import hashlib
import zlib

import numpy as np

WIDTHS = (4, 3, 3, 2, 16, 30, 8, 10, 12, 18, 6)


def header(*fields):
    text = "".join(f"{value:0{width}b}" for value, width in zip(fields, WIDTHS, strict=True))
    return int(text, 2).to_bytes(14, "big")


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def shuffle(count):
    stream = hashlib.shake_128(b"polarharq order").digest(8 * count)
    return sorted(range(count), key=lambda i: stream[8 * i : 8 * i + 8])


def codeword(payload, k):
    register = 0xFFFFFFFF
    for bit in payload.tolist():
        register = (register << 1 & 0xFFFFFFFF) ^ 0x04C11DB7 * (register >> 31 ^ bit)
    n = next(2**i for i in range(20) if 2**i >= 4 * k)
    z = [1 - 1.25 * k / n]
    while len(z) < n:
        z = [child for value in z for child in (value * (2 - value), value * value)]
    x = np.zeros(n, np.uint8)
    information = sorted(sorted(range(n), key=z.__getitem__)[:k])
    x[information] = [*payload, *bits_of(register.to_bytes(4, "big"))]
    for stage in range(n.bit_length() - 1):
        pairs = x.reshape(-1, 2, 2**stage)
        pairs[:, 0] ^= pairs[:, 1]
    return x


def qam(labels):
    """TS 38.211, 5.1."""
    signs, axes = 1.0 - 2.0 * labels, np.zeros((len(labels), 2))
    depth = labels.shape[1] // 2
    for level in range(depth):
        axes = signs[:, 2 * (depth - 1 - level) :][:, :2] * (2**level - axes)
    return (axes @ [1, 1j] / np.sqrt(2 * (4**depth - 1) / 3)).astype(np.complex64)


def burst(content, k, modulation, offset, symbols):
    """The header and the symbols of a one-way burst of a file that has one group."""
    digest, size, m = hashlib.sha256(content).digest(), (k - 32) // 8, 2 * modulation + 2
    blocks = -(-(len(content) + 32) // size)
    payloads = bits_of(content.ljust(blocks * size - 32, b"\0") + digest).reshape(blocks, -1)
    file = int.from_bytes(digest[:2], "big"), len(content), k // 64, zlib.crc32(b"polar") % 1024
    head = header(2, 0, 0, modulation, *file, 0, offset, 0)
    words = [codeword(payload, k) for payload in payloads]
    order, width = shuffle(len(words[0])), symbols // blocks * m
    positions = [order[(offset + i) % len(order)] for i in shuffle(width)]
    labels = np.zeros(symbols * m, np.uint8)
    labels[: blocks * width] = np.concatenate([word[positions] for word in words])
    labels ^= bits_of(hashlib.shake_128(head).digest(symbols * m))[: symbols * m]
    return head, qam(labels.reshape(symbols, m))
