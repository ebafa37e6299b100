"""Samples that cross to another host as int8."""

import json

import numpy as np
import pytest

from polarharq.blocks import Batch
from polarharq.flowgraphs.runtime.transport.hello import Hello
from polarharq.flowgraphs.runtime.transport.int8_samples import quantised, restored
from support.in_process import SMALL, small_run
from support.programs import finish, free_address, started


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("shape", [(300, 501), (1, 70_000), (0, 8), (3, 0)])
def test_the_error_is_that_of_rounding_at_each_frame_s_own_level(dtype, shape):
    rng, parts = np.random.default_rng(0), np.dtype(dtype).itemsize // 4
    levels = 10.0 ** rng.uniform(-6, 6, (shape[0], 1))
    values = (levels * rng.normal(size=(shape[0], parts * shape[1]))).astype(np.float32)
    narrow = quantised(Batch(values.view(dtype), columns={"gain": levels}))
    back = restored(narrow)
    assert 4 * narrow.data.nbytes == values.nbytes
    assert (back.data.dtype, back.data.shape, list(back.columns)) == (dtype, shape, ["gain"])
    if values.size:
        errors = (back.data.view(np.float32) - values) / abs(values).max(axis=1)[:, None] * 127
        assert abs(errors).max() < 0.501
        assert errors.var() == pytest.approx(1 / 12, rel=0.03)


def test_a_link_between_hosts_loses_next_to_nothing():
    flags = [*SMALL, "--esn0", -1, "--json", "--int8-samples"]
    flags += ["--endpoint", f"transmitter:receiver={free_address()}", "--only"]
    with (
        started("run", "harq_link", *flags, "transmitter") as transmitter,
        started("run", "harq_link", *flags, "receiver") as receiver,
    ):
        (out, warnings), (_, none) = finish(receiver), finish(transmitter)
    assert "--int8-samples is ignored" in warnings
    assert "--int8-samples" not in none
    assert json.loads(out)["symbols"] == pytest.approx(small_run("--esn0", -1)["symbols"], rel=0.01)


def test_a_reader_that_does_not_offer_int8_is_refused_by_name():
    def hello(**state):
        return Hello.parse({"instance": 1, "edges": {"samples": {"ended": False, **state}}})

    writer = hello(type="samples/int8", sent=0)
    assert "--int8-samples" in writer.disagreement(hello(type="samples", taken=0))
    assert writer.disagreement(hello(type="samples", taken=0, int8=True)) is None
