"""The decoder blocks."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np

from ..coding.polar.code import PolarCode
from ..coding.polar.sc.decoder import SCDecoder
from ..contract.batch import Batch
from ..contract.block import Block
from ..contract.parameters import param
from ..contract.ports import BITS, LLRS
from ..support.limits import MAX_LIST_SIZE
from .crc import crc_of_size
from .scheme_meta import code_of, scheme_of

Precision = Literal["int8", "float32", "exact"]
_KEPT_DECODERS = 64


class _DecoderBlock(Block):
    inputs = {"in": LLRS}
    outputs = {"out": BITS}

    def make_decoder(self, code: PolarCode, crc: int, intended_list_size: int) -> Any:
        raise NotImplementedError

    def start(self) -> None:
        self._decoder_for = lru_cache(_KEPT_DECODERS)(self.make_decoder)
        decoder = self.make_decoder(PolarCode(64, np.arange(16, 64)), 32, 1)
        decoder.decode(np.ones((1, 64), np.float32))  # loads the kernels

    def process(self, batch: Batch) -> Batch | None:
        if not len(batch):
            return None
        scheme = scheme_of(batch)
        decoder = self._decoder_for(code_of(batch), scheme.crc, scheme.list_size)
        return batch.replace(decoder.decode(batch.data))


class SCDecoderBlock(_DecoderBlock):
    """Successive cancellation, with the repeats' LLRs added at the leaves."""

    precision: Precision = param("int8", "int8 and float32 use min-sum; exact uses box-plus")

    def make_decoder(self, code: PolarCode, crc: int, intended_list_size: int) -> Any:
        return SCDecoder(code, precision=self.precision)


class ListDecoderBlock(_DecoderBlock):
    """CRC-aided list decoding."""

    list_size: int = param(8, "paths to keep", minimum=1, maximum=MAX_LIST_SIZE)
    adaptive: bool = param(True, "try SC first, and longer lists only for frames that fail")

    def make_decoder(self, code: PolarCode, crc: int, intended_list_size: int) -> Any:
        return _list_decoder(code, crc, self.list_size, self.adaptive)


class SchemeDecoderBlock(SCDecoderBlock):
    """SC, or list decoding if the sender's scheme was made for that."""

    most_paths: int = param(128, "longest list to grant", minimum=1, maximum=MAX_LIST_SIZE)

    def make_decoder(self, code: PolarCode, crc: int, intended_list_size: int) -> Any:
        list_size = min(intended_list_size, self.most_paths)
        if list_size == 1:
            return super().make_decoder(code, crc, 1)
        return _list_decoder(code, crc, list_size, adaptive=True)


def _list_decoder(code: PolarCode, crc: int, list_size: int, adaptive: bool) -> Any:
    from ..coding.polar.scl.decoder import SCLDecoder  # not needed for the start-up of an SC link

    return SCLDecoder(code, list_size, crc=crc_of_size(crc), adaptive=adaptive)
