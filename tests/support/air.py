"""Driving the air link's blocks with no runtime."""

import numpy as np

from polarharq.blocks import (
    AirChannel,
    Batch,
    Detector,
    Equaliser,
    Framer,
    HeaderDecoder,
    PulseShaper,
    Synchroniser,
)


class Chain:
    """Started blocks in a row. What a call gives is what has left the last of them."""

    def __init__(self, *blocks):
        self.blocks = blocks
        for block in blocks:
            block.check()
            block.start()

    def __call__(self, *messages, end=False):
        for block in self.blocks:
            for message in messages:
                take = block.receive if isinstance(message, Batch) else block.receive_note
                take("in", message)
            if end:
                block.end_of_input()
            while block.step() == 0:
                pass
            messages = [message for port, message in block.take_emitted() if port == "out"]
        return messages

    def report(self):
        return self.blocks[-1].report()


def transmitter(sps=2, **framing):
    return Chain(Framer(**framing), PulseShaper(sps=sps))


def channel(**settings):
    return Chain(AirChannel(**settings))


def receiver(sps=2, **decoding):
    return Chain(Detector(sps=sps), Synchroniser(), Equaliser(), HeaderDecoder(**decoding))


def iq(samples):
    return Batch(np.asarray(samples, np.complex64)[None])


def joined(batches):
    return np.concatenate([batch.data.ravel() for batch in batches])


def frames(count, width=1000, seed=0, **rest):
    """Frames of random phases, so that nothing can lean on a constellation."""
    turns = np.random.default_rng(seed).random((count, width))
    return Batch(np.exp(2j * np.pi * turns).astype(np.complex64), **rest)


def esn0_db(sent, received):
    """What the frames that arrived really have."""
    errors = [batch.data - sent.data[batch.block] for batch in received]
    return -10 * np.log10(np.mean(np.abs(np.concatenate(errors)) ** 2))


def noise(random, count):
    return random.standard_normal(2 * count, np.float32).view(np.complex64)


def other_signals(random, count):
    """Things on the air that are not bursts, by name."""
    time = np.arange(count)

    def keyed(points, sps):
        return np.repeat(random.choice(points, count // sps), sps)

    return {
        "noise": noise(random, count),
        "carrier": np.exp(0.03j * time) + 0.01 * noise(random, count),
        "bare carrier": np.exp(0.002j * time),
        "sweep": np.exp(1j * np.pi * 1e-5 * time**2),
        "bpsk": keyed([1, -1], 2),
        "qpsk": keyed([1, 1j, -1, -1j], 4),
        "fsk": np.exp(1j * np.cumsum(keyed([0.3, -0.3], 8))),
        "pulses": noise(random, count) * 10.0 ** keyed([-3, 0, 0, 2], 256),
        "repeated word": np.resize(keyed([1, -1], 2)[:32], count),
    }
