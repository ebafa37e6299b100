"""The parts that the ready flowgraphs are made of, for reuse in your own."""

from .adaptation import AdaptiveSettings, make_adaptive
from .chains import add_channel, add_receiver, add_transmitter
from .link_flowgraph import LinkFlowgraph
from .results.channel import merge_demodulator_reports
from .results.code import describe_scheme
from .settings import DecoderSettings, LinkSettings, SchemeSettings, TimingSettings

__all__ = [
    "AdaptiveSettings",
    "DecoderSettings",
    "LinkFlowgraph",
    "LinkSettings",
    "SchemeSettings",
    "TimingSettings",
    "add_channel",
    "add_receiver",
    "add_transmitter",
    "describe_scheme",
    "make_adaptive",
    "merge_demodulator_reports",
]
