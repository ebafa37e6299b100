"""The HARQ loop with GNU Radio as its channel. Start gnuradio_channel.grc first."""

from polarharq.blocks import Block, ExternalChannel, param
from polarharq.blocks.sdr.streams.sockets import INWARD_ADDRESS, OUTWARD_ADDRESS
from polarharq.flowgraphs import harq_link


class GnuRadioLink(harq_link.HarqLink):
    """Measure the HARQ loop through GNU Radio. --esn0 is only what the scheme is designed for."""

    out_address: str = param(OUTWARD_ADDRESS, "where GNU Radio takes our samples; bound here")
    in_address: str = param(INWARD_ADDRESS, "where GNU Radio returns them; bound there")

    def make_channel(self) -> Block:
        if self.fading or self.trace or str(self.make_channel_model()) != "awgn":
            raise ValueError("fading and traces belong to our own channels, not to GNU Radio's")
        return ExternalChannel(out_address=self.out_address, in_address=self.in_address)


if __name__ == "__main__":
    GnuRadioLink.main()
