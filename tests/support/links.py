"""Running links in this process, and plain theory to hold them against."""

import numpy as np
from scipy import integrate, stats

from polarharq.flowgraphs.runtime import run_inline


def run(flowgraph, change=None, **settings):
    """The summary of a run. A keyword `block__parameter` sets that parameter."""
    graph = flowgraph.build()
    if change:
        change(graph)
    for name, value in settings.items():
        graph.set(name.replace("__", "."), value)
    return flowgraph.summarise(graph, run_inline(graph))


def linear(decibels):
    return 10 ** (np.asarray(decibels) / 10)


def bpsk_ber(esn0):
    return stats.norm.sf(np.sqrt(2 * esn0))


def bpsk_capacity(esn0):
    def loss(z):
        return stats.norm.pdf(z) * np.logaddexp(0, -4 * esn0 - np.sqrt(8 * esn0) * z)

    return 1 - integrate.fixed_quad(loss, -9, 9, n=300)[0] / np.log(2)


def rayleigh_capacity(esn0):
    return integrate.quad(lambda p: np.exp(-p) * bpsk_capacity(esn0 * p), 0, 30, epsabs=1e-6)[0]
