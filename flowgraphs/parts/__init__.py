"""The parts that the ready flowgraphs are made of, for reuse in your own.

>>> from polarharq.blocks import Meter, RandomSource
>>> from polarharq.flowgraphs.runtime import Graph
>>> class MyLink(LinkSettings, LinkFlowgraph):
...     def build(self):
...         scheme, graph = self.make_scheme(), Graph()
...         graph.add("source", RandomSource(bits=scheme.payload_bits, blocks=100))
...         add_transmitter(graph, self, scheme)
...         add_channel(graph, self)
...         add_receiver(graph, self, scheme)
...         graph.add("sink", Meter())
...         graph.connect("source", "crc")
...         graph.connect("modulator", "channel", "demodulator")
...         graph.connect("receiver", "sink")
...         graph.connect("feedback", "sender.feedback", feedback=True)
...         return graph
>>> MyLink(k=128, lengths=[200, 256], esn0=6).run()["delivered"]
100
"""

from .adaptation import AdaptiveSettings, make_adaptive
from .chains import add_channel, add_receiver, add_transmitter
from .link_flowgraph import LinkFlowgraph
from .policy_settings import PolicyChoice, PolicySettings
from .results.channel import merge_demodulator_reports
from .results.code import describe_scheme
from .scheme_settings import DecoderSettings, SchemeSettings, TimingSettings
from .settings import LinkSettings

__all__ = [
    "AdaptiveSettings",
    "DecoderSettings",
    "LinkFlowgraph",
    "LinkSettings",
    "PolicyChoice",
    "PolicySettings",
    "SchemeSettings",
    "TimingSettings",
    "add_channel",
    "add_receiver",
    "add_transmitter",
    "describe_scheme",
    "make_adaptive",
    "merge_demodulator_reports",
]
