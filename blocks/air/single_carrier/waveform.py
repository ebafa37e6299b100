"""The single-carrier waveform behind the air link's `Waveform` interface."""

from ...contract import Block
from ...sdr.iq import SOUND_RATE
from ...sdr.sound import Downconverter, Upconverter
from ..waveform import Waveform
from .burst import ROLL_OFF
from .detector import Detector
from .equaliser import Equaliser
from .shaper import PulseShaper
from .synchroniser import Synchroniser

_SOUND_SYMBOL_RATE, _LEAST_SOUND_SPS = 4000.0, 8.0
_BACK_CARRIER = 1.5  # symbol rates above the other, so that an end can hear while it plays


class SingleCarrier(Waveform):
    """Root-raised-cosine pulses, as IQ or as sound on a carrier of so many hertz.

    `duplex` says that there are two ways, and `back` that this is the way back.
    """

    name = "single-carrier"

    def __init__(
        self,
        rate: float | None = None,
        is_sound: bool = False,
        sps: float | None = None,
        carrier: float | None = None,
        back: bool = False,
        duplex: bool = False,
    ) -> None:
        self.rate, self.is_sound, self.sps = rate, is_sound, sps or 2.0
        # A search for the carrier could find this end's own.
        self._search = {"search": 0} if is_sound and duplex else {}
        if is_sound:
            self.rate = rate = rate or SOUND_RATE
            self.sps = sps or min(max(rate / _SOUND_SYMBOL_RATE, _LEAST_SOUND_SPS), 256.0)
            hertz = (carrier or rate / self.sps) + _BACK_CARRIER * back * rate / self.sps
            self._carrier, edge = hertz / rate, (1 + ROLL_OFF) / 2 * rate / self.sps
            if not edge < hertz < rate / 2 - edge:
                raise ValueError(
                    f"the sound would reach from {hertz - edge:.0f} to {hertz + edge:.0f} Hz, but "
                    f"must lie within 0 to {rate / 2:g} Hz: raise --sps, or change --carrier"
                )
        self.symbol_rate = rate and rate / self.sps

    def transmitting_blocks(self) -> dict[str, Block]:
        chain: dict[str, Block] = {"shaper": PulseShaper(sps=self.sps, rate=self.rate)}
        return chain | (
            {"upconverter": Upconverter(carrier=self._carrier)} if self.is_sound else {}
        )

    def receiving_blocks(self) -> dict[str, Block]:
        chain = {"downconverter": Downconverter(carrier=self._carrier)} if self.is_sound else {}
        detector = Detector(sps=self.sps, **self._search)
        return {
            **chain,
            "detector": detector,
            "synchroniser": Synchroniser(),
            "equaliser": Equaliser(),
        }
