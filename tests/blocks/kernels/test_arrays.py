import numpy as np
import pytest

from polarharq.blocks.coding import RcpCode, SCDecoder, SCLDecoder
from polarharq.blocks.kernels.arrays import as_llrs

BITS = np.array([[0, 1, 1, 0], [1, 0, 0, 0]], np.uint8)


@pytest.mark.parametrize(
    "llr", [1 - 2 * BITS, BITS == 0, BITS.astype(np.uint64), 4.0 * (1 - 2 * BITS)]
)
def test_llrs_that_have_lost_their_sign_are_refused(llr):
    with pytest.raises(ValueError, match=r"write 1.0 - 2.0 \* bits"):
        as_llrs(llr)


@pytest.mark.parametrize(
    "llr", [1.0 - 2.0 * BITS, [[1, 1]], [[1.0, 2.0, 255.0]], [[np.inf] * 2], np.zeros((0, 4))]
)
def test_other_llrs_pass_even_if_none_is_negative(llr):
    assert np.array_equal(as_llrs(llr), llr)


@pytest.mark.parametrize("decoder", [SCDecoder, SCLDecoder])
def test_the_decoders_refuse_a_wrapped_codeword(decoder):
    code = RcpCode.construct(n=128, k=64, m=128, esn0_db=0.0)
    with pytest.raises(ValueError, match="uint8, which cannot hold a negative LLR"):
        decoder(code).decode(np.full((1, 128), 255, np.uint8))
