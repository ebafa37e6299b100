"""The transmitter, the channel and the receiver, as chains of blocks."""

from typing import Any

from ...blocks.arq.protocol import check_window_size
from ...blocks.arq.receiver import ArqReceiver
from ...blocks.arq.sender import ArqSender
from ...blocks.channel.impairments import FeedbackChannel
from ...blocks.coding.scheme import Scheme
from ...blocks.harq.combiner import Combiner
from ...blocks.harq.crc import CrcAppend, CrcCheck
from ...blocks.harq.encoder import Encoder
from ...blocks.harq.policies.policy import policy_of
from ...blocks.harq.policies.sending import PolicySender
from ...blocks.harq.puncturer import PuncturerRepeater
from ...blocks.modem.demodulator import Demodulator
from ..runtime import Graph
from .scheme_settings import DecoderSettings
from .settings import LinkSettings


def add_transmitter(
    graph: Graph, settings: LinkSettings, scheme: Scheme, *, persist: bool = False
) -> None:
    """Add the blocks `crc`, `sender`, `encoder`, `puncturer` and `modulator`, in a chain.

    Connect the payload to `crc`, and the feedback to `sender.feedback`. The samples leave
    `modulator`. With `persist`, a block that fails every round is started again instead of being
    dropped.
    """
    window = settings.window_size(scheme)
    check_window_size(window, 4 * scheme.soft_length)
    arq: dict[str, Any] = {"rounds": scheme.rounds, "window": window, "persist": persist}
    if scheme.policy is None:
        sender = ArqSender(**arq)
    else:
        sender = PolicySender(scheme=scheme, policy=type(policy_of(scheme)), **arq)
    chain = {
        "crc": CrcAppend(bits=scheme.crc, polynomial=scheme.crc_polynomial),
        "sender": sender,
        "encoder": Encoder(scheme=scheme),
        "puncturer": PuncturerRepeater(),
        "modulator": settings.make_modulator(),
    }
    for name, block in chain.items():
        graph.add(name, block, "transmitter")
    graph.connect(*chain)


def add_channel(graph: Graph, settings: LinkSettings, group: str = "transmitter") -> None:
    """Add the block `channel`, unconnected: Gaussian noise, fading or a trace."""
    graph.add("channel", settings.make_channel(), group)


def add_receiver(graph: Graph, settings: DecoderSettings, scheme: Scheme | None = None) -> None:
    """Add the blocks `demodulator`, `combiner`, `decoder`, `check`, `receiver` and `feedback`.

    Connect the samples to `demodulator`. The payload leaves `receiver`, and the verdicts leave
    `feedback`. With no `scheme`, the receiver learns it from the sender.
    """
    chain = {
        "demodulator": Demodulator(),
        "combiner": Combiner(),
        "decoder": settings.make_decoder(scheme),
        "check": CrcCheck(),
        "receiver": ArqReceiver(),
    }
    feedback = FeedbackChannel(seed=getattr(settings, "seed", 0))
    for name, block in (chain | {"feedback": feedback}).items():
        graph.add(name, block, "receiver")
    graph.connect(*chain)
    graph.connect("receiver.feedback", "feedback")
    graph.connect("receiver.feedback", "combiner.verdicts", feedback=True)
