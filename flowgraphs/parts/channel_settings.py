"""The parameters that choose a channel model, which a design and a link share."""

from typing import Any

from ...blocks.channel.model import ChannelModel, ModelSpec, find_channel_model
from ...blocks.contract import Settings, param


class ChannelSettings(Settings, group="The channel"):
    """Parameters that say which channel model to design for, and to send through."""

    channel: ModelSpec = param(
        "awgn", "awgn, rayleigh, tdl-a to tdl-e, or your own as file.py:Name"
    )
    channel_options: str | dict[str, Any] | None = param(
        None, "options of the channel model, such as doppler=100,delay_spread=300e-9"
    )

    def make_channel_model(self) -> ChannelModel:
        """Return the model that `channel` names, with its options."""
        # `send` has long taken True and False, for Gaussian noise here or in a relay.
        name = "awgn" if isinstance(self.channel, bool) else self.channel
        return find_channel_model(name, self.channel_options)
