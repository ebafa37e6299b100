"""Traced code for bit-sliced frames: bit f of word i is bit i of frame f.

One XOR or one move then serves 32 frames. Arrays of words are padded to a multiple of 32.
"""

from __future__ import annotations

import numpy as np

from .processor import VECTOR_BYTES
from .simd import Vec, concatenate, constant, minimum
from .tracing import Memory, Variable, chunks, loop, loop_while

WORD_BITS = 32


def padded(count: int) -> int:
    """Return the count rounded up to a multiple of 32."""
    return -(-count // WORD_BITS) * WORD_BITS


def slice_frames(bits: Memory, first: Vec, count: Vec, words: Memory, planes: Memory) -> None:
    """Turn `count` rows of `bits` into words. `planes` is working memory as large as `words`."""
    width = bits.shape[1]
    pitch = (width + 31) & -32
    for plane in loop(0, 4):  # a plane holds one byte of each word: eight frames
        frames = minimum(count - plane * 8, 8)
        for column, lanes in chunks(width, 128, 32, 8):
            byte = Variable(constant(0, np.uint8, lanes))
            for done in loop(0, frames):
                row = bits.row(first + plane * 8 + frames - 1 - done)
                byte.value = byte.value + byte.value + row.load(column, lanes)
            planes.store(plane * pitch + column, byte.value)
    for column in loop(0, pitch, 32):
        parts = concatenate([planes.load(pitch * plane + column, 32) for plane in range(4)])
        order = [32 * plane + i for i in range(32) for plane in range(4)]
        words.store(column, parts.shuffle(order).view(np.uint32))


def unslice_frames(words: Memory, bits: Memory, first: Vec, count: Vec, planes: Memory) -> None:
    """Turn words into `count` rows of `bits`. `planes` is working memory as large as `words`."""
    width = bits.shape[1]
    for frame in loop(0, count, 8):
        for column in loop(0, width, 32):
            byte = words.load(column, 32) >> frame.astype(words.dtype)
            planes.store(column, byte.astype(np.uint8))
        for bit in loop(0, minimum(count - frame, 8)):
            row = bits.row(first + frame + bit)
            mask = (constant(1, np.int64) << bit).astype(np.uint8)
            for column, lanes in chunks(width, 64, 8):
                row.store(column, minimum(planes.load(column, lanes) & mask, 1))


def gather(source: Memory, picks: Memory, target: Memory) -> None:
    """Set target[i] = source[picks[i]] for every i."""
    for i, lanes in chunks(picks.shape[0], 4):
        for j in range(lanes):
            target.store(i + j, source.load(picks[i + j]))


def polar_transform(words: Memory, length: Vec) -> None:
    """Apply x = u F^(x)n, its own inverse, in place. `length` is a power of two from 32 up."""
    lanes = min(VECTOR_BYTES // words.dtype.itemsize, WORD_BITS)
    for start in loop(0, length, WORD_BITS):
        parts = [
            _transform_vector(words.load(start + i, lanes)) for i in range(0, WORD_BITS, lanes)
        ]
        for half in (1, 2):
            parts = [
                x if i & half or half >= len(parts) else x ^ parts[i + half]
                for i, x in enumerate(parts)
            ]
        words.store(start, concatenate(parts))
    span = Variable(constant(WORD_BITS, np.int64))
    for _ in loop_while(lambda: span.value < length):
        for block in loop(0, length, span.value * 2):
            for i in loop(block, block + span.value, WORD_BITS):
                words.store(i, words.load(i, WORD_BITS) ^ words.load(i + span.value, WORD_BITS))
        span.value *= 2


def _transform_vector(vector: Vec) -> Vec:
    """Apply the polar transform across one vector's lanes."""
    lanes, zeros = vector.lanes, constant(0, vector.dtype, vector.lanes)
    for half in (1 << level for level in range(lanes.bit_length() - 1)):
        vector ^= vector.shuffle([lanes if i & half else i + half for i in range(lanes)], zeros)
    return vector
