"""A link with a list decoder and no blocks, to hold designs against."""

import numpy as np

from polarharq.blocks.coding.crc import Crc
from polarharq.blocks.coding.polar.scl.decoder import SCLDecoder


def link_throughput(scheme, esn0_db, list_size, blocks):
    """The HARQ loop written plainly, with numpy's noise and acknowledgement by CRC."""
    rng, crc, variance = np.random.default_rng(7), Crc(scheme.crc), 0.5 * 10 ** (-esn0_db / 10)
    bits = crc.append(rng.integers(0, 2, (blocks, scheme.payload_bits), dtype=np.uint8))
    soft = np.zeros((blocks, scheme.soft_length), np.float32)
    symbols = correct = 0
    for round in range(scheme.rounds):
        sent = scheme.select(scheme.mother(bits), bits, round)
        symbols += sent.size
        noise = rng.standard_normal(sent.shape, np.float32) * variance**0.5
        soft[:, slice(*scheme.span(round))] += (1 - np.float32(2) * sent + noise) * 2 / variance
        decoder = SCLDecoder(scheme.code(round), list_size, crc)
        decoded = decoder.decode(soft[:, slice(*scheme.view(round))])
        correct += (decoded == bits).all(axis=1).sum()
        failed = ~crc.check(decoded)
        bits, soft = bits[failed], soft[failed]
    return scheme.k * correct / symbols
