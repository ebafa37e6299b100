"""Policies that use each freedom of the interface, and a plain loop to hold the link against."""

import numpy as np

from polarharq.blocks import Policy, Transmission


class Scheduled(Policy):
    """Sends the scheme's own rounds."""


class Restless(Policy):
    """Sends old and new bits at changing powers, skips decodings, ACKs early, and gives up."""

    def verdict(self, reception):
        return np.select([reception.quality < 0.4, reception.quality > 0.97], [self.NACK, self.ACK])

    def choose(self, history):
        if history.round == 0:
            return super().choose(history)
        report, piece = history.report, self.scheme.k // 8
        counts = np.column_stack([piece * (report % 3), piece * (1 + report % 4) + 1])
        starts = np.column_stack([5 * report, history.extent])
        gives_up = (report % 8 == 1) & (history.round > 1)
        return Transmission(counts * ~gives_up[:, None], starts, 1 + report % 2)


def information(llrs):
    wrong = 1 / (1 + np.exp(np.minimum(np.abs(llrs), 30)))
    return (1 + wrong * np.log2(wrong) + (1 - wrong) * np.log2(1 - wrong)).sum(axis=1)


def plain_loop(scheme, esn0_db, blocks, power=lambda round: 1.0, early=None):
    """BPSK on Rayleigh fading, with the scheme's rounds and numpy's noise, in a few figures.

    With `early`, a block ends once its soft buffer holds that many bits of information.
    """
    from polarharq.blocks.coding import SCDecoder

    rng, snr = np.random.default_rng(5), 10 ** (esn0_db / 10)
    bits = scheme.check.append(rng.integers(0, 2, (blocks, scheme.payload_bits), np.uint8))
    soft = np.zeros((blocks, scheme.soft_length))
    delivered = symbols = energy = frames = 0
    for round in range(scheme.rounds):
        sent = 1 - 2.0 * scheme.select(scheme.mother(bits), bits, round)
        gain = np.sqrt(power(round) * rng.exponential(size=(len(bits), 1)))
        heard = gain * sent + rng.normal(0, (2 * snr) ** -0.5, sent.shape)
        soft[:, scheme.places(round)] += 4 * snr * gain * heard
        frames, symbols = frames + len(sent), symbols + sent.size
        energy += sent.size * power(round)
        llrs = soft[:, slice(*scheme.view(round))].astype(np.float32)
        right = (SCDecoder(scheme.code(round)).decode(llrs) == bits).all(axis=1)
        ends = right if early is None else information(soft) > early
        delivered += np.count_nonzero(right & ends)
        bits, soft = bits[~ends], soft[~ends]
    return {
        "throughput": scheme.k * delivered / symbols,
        "bler": 1 - delivered / blocks,
        "transmissions": frames / blocks,
        "esn0_db": esn0_db + 10 * np.log10(energy / symbols),
    }
