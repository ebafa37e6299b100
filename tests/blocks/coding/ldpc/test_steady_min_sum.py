"""The int8 LDPC decoder on rounds of very unequal strength."""

import numpy as np

from polarharq.blocks.coding import Decoding, NrLdpcCode

CODE = NrLdpcCode(256, base_graph=2)


def lost_with_a_faded_first_round(decoding):
    rng = np.random.default_rng(1)
    means = 20 * rng.exponential(size=(3000, 4))
    means[:, 0] = rng.uniform(0, 2, len(means))
    means = means.repeat(320, axis=1)
    bits = rng.integers(0, 2, (len(means), CODE.k), np.uint8)
    llr = np.zeros((len(bits), CODE.n), np.float32)
    llr[:, :1280] = (1 - 2.0 * CODE.encode(bits)[:, :1280]) * rng.normal(means, (2 * means) ** 0.5)
    return (CODE.decoder(decoding).decode(llr) != bits).any(axis=1).sum()


def test_it_stays_near_sum_product_on_a_fading_channel():
    exact = lost_with_a_faded_first_round(Decoding(precision="exact"))
    assert exact > 40
    assert lost_with_a_faded_first_round(Decoding(fading=True)) <= 1.25 * exact


def test_iterations_after_convergence_do_no_harm():
    stopping = lost_with_a_faded_first_round(Decoding())
    assert lost_with_a_faded_first_round(Decoding(adaptive=False)) <= 1.1 * stopping
