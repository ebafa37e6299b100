"""The decoder blocks. A block says how to decode, and the frames' code gives the decoder."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from ..coding.code import Code, Decoder, Decoding, completed
from ..coding.crc import Crc
from ..coding.families import family_named, is_built_in
from ..coding.polar.code import PolarCode
from ..coding.scheme import Scheme
from ..contract.batch import Batch
from ..contract.block import Block
from ..contract.parameters import param
from ..contract.ports import BITS, LLRS
from ..support.limits import MAX_ITERATIONS, MAX_LIST_SIZE
from .policies.receiving import decoded_unless_skipped
from .scheme_meta import code_of, scheme_of

Precision = Literal["int8", "float32", "exact"]
_PRECISIONS = "int8 and float32 use min-sum; exact uses box-plus"
_KEPT_DECODERS = 256  # a policy may use a code for each length


@lru_cache(_KEPT_DECODERS)
def _shared_decoder(code: Code, decoding: Decoding) -> Decoder:
    """Return a built-in code's decoder, which has no state. A sweep needs it in every chunk."""
    return code.decoder(decoding)


class DecoderBlock(Block, role="decoder"):
    """The base of the decoder blocks. It keeps a decoder for each code that it meets."""

    inputs = {"in": LLRS}
    outputs = {"out": BITS}

    _expected: Scheme | None = None
    _fading = False  # whether the latest scheme names a fading channel

    def decoding_for(self, intended_list_size: int) -> Decoding:
        """Return how this block decodes a scheme that was made for a list of that size."""
        raise NotImplementedError

    def make_decoder(self, code: Code, crc: int | Crc, intended_list_size: int) -> Decoder:
        check = crc if isinstance(crc, Crc) else Crc(crc)
        decoding = replace(self.decoding_for(intended_list_size), crc=check, fading=self._fading)
        if is_built_in(family_named(code.family, type(code))):
            return _shared_decoder(code, completed(decoding))
        return code.decoder(completed(decoding))

    def expect_scheme(self, scheme: Scheme | None) -> None:
        """Have `start` load the kernels of this scheme's code, and not those of a polar code."""
        self._expected = scheme

    def start(self) -> None:
        self._decoder_for = lru_cache(_KEPT_DECODERS)(lambda _, *key: self.make_decoder(*key))
        code = self._expected.code(0) if self._expected else PolarCode(64, np.arange(16, 64))
        decoder = self._decoder(code, self._expected) if self._expected else None
        (decoder or self.make_decoder(code, 32, 1)).decode(np.ones((1, code.n), np.float32))

    def process(self, batch: Batch) -> Batch | None:
        if not len(batch):
            return None
        code = code_of(batch)
        decoder = self._decoder(code, scheme_of(batch))
        return batch.replace(decoded_unless_skipped(code, decoder, batch))

    def _decoder(self, code: Code, scheme: Scheme) -> Any:
        crc = scheme.check if scheme.crc_polynomial else scheme.crc
        self._fading = bool(scheme.channel)
        return self._decoder_for(self._fading, code, crc, scheme.list_size)


class SCDecoderBlock(DecoderBlock, stateless=True):
    """Successive cancellation: LLRs (frames, n) → bits (frames, K)."""

    precision: Precision = param("int8", _PRECISIONS)

    def decoding_for(self, intended_list_size: int) -> Decoding:
        return Decoding(1, self.precision)


class ListDecoderBlock(DecoderBlock, stateless=True):
    """CRC-aided list decoding: LLRs (frames, n) → bits (frames, K)."""

    list_size: int = param(8, "paths to keep", minimum=1, maximum=MAX_LIST_SIZE)
    adaptive: bool = param(True, "try SC first, and longer lists only for frames that fail")
    precision: Precision = param("float32", _PRECISIONS)

    def decoding_for(self, intended_list_size: int) -> Decoding:
        return Decoding(self.list_size, self.precision, adaptive=self.adaptive)


class SchemeDecoderBlock(SCDecoderBlock, stateless=True):
    """Decodes whichever code the sender names: LLRs (frames, n) → bits (frames, K).

    Unless `list_size` is set, it uses the list that the sender's scheme asks for.
    """

    precision: Precision | None = param(None, "the arithmetic [default: the code's]")  # type: ignore[assignment]
    most_paths: int = param(128, "longest list to grant", minimum=1, maximum=MAX_LIST_SIZE)
    list_size: int | None = param(
        None, "paths to keep, whatever the scheme asks for", minimum=1, maximum=MAX_LIST_SIZE
    )
    iterations: int | None = param(
        None, "most iterations [default: the code's]", minimum=1, maximum=MAX_ITERATIONS
    )
    adaptive: bool = param(True, "stop as soon as a word passes the CRC")

    def decoding_for(self, intended_list_size: int) -> Decoding:
        list_size = self.list_size or min(intended_list_size, self.most_paths)
        return Decoding(list_size, self.precision, self.iterations, adaptive=self.adaptive)
