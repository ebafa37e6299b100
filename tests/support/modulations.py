"""Users' modulations, and a plain demapper to hold ours against."""

import numpy as np
from scipy.special import logsumexp

from polarharq.blocks.modem.modulation import Modulation


class Psk8(Modulation):
    points = np.exp(2j * np.pi * np.arange(8) / 8)
    labels = [0, 1, 3, 2, 6, 7, 5, 4]


class Pam4(Modulation):
    points = [-30, -10, 10, 30]
    labels = ["00", "01", "11", "10"]


class Rectangle(Modulation):
    """Two bits on the imaginary axis, around one on the real."""

    points = [1 + 3j, 1 + 1j, -1 + 3j, -1 + 1j, 1 - 3j, 1 - 1j, -1 - 3j, -1 - 1j]


class OnOff(Modulation):
    points = [0, 1]


ALL = ["bpsk", "complex-bpsk", "qpsk", "16qam", "64qam", "256qam", Psk8, Pam4, Rectangle, OnOff]


def plain_llrs(points, samples, variance, gain=1.0, join=logsumexp):
    """For the samples of one frame, from points in the order of their labels."""
    bits = len(points).bit_length() - 1
    metrics = -(np.abs(samples.astype(complex)[:, None] - gain * points) ** 2) / (2 * variance)
    llrs = []
    for level in range(bits):
        ones = np.array([format(label, f"0{bits}b")[level] == "1" for label in range(len(points))])
        llrs.append(join(metrics[:, ~ones], axis=1) - join(metrics[:, ones], axis=1))
    return np.transpose(llrs).ravel()
