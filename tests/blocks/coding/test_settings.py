"""Settings are resolved from what was given, and a flag that cannot apply is named."""

import dataclasses
import pickle

import pytest

from polarharq.blocks.coding import design_scheme, save_scheme
from polarharq.flowgraphs.harq_link import HarqLink

SMALL = {"k": 64, "crc": 16, "lengths": [128, 192], "blocks": 8}


def test_defaults_follow_the_given_values_and_never_count_as_given(tmp_path):
    save_scheme(design_scheme(64, lengths=[128], esn0_db=2, code="nr-ldpc"), tmp_path / "s.toml")
    link = HarqLink(scheme=tmp_path / "s.toml", harq=None)
    assert (link.code, link.harq, link.esn0) == ("nr-ldpc", "ir", 2)
    assert list(link.resolved.given) == ["scheme"]
    (tmp_path / "s.toml").unlink()
    assert pickle.loads(pickle.dumps(link)).make_scheme() == link.make_scheme()
    with pytest.raises(dataclasses.FrozenInstanceError):
        link.resolved.given = {}


def test_a_later_change_is_resolved_too():
    link = HarqLink()
    assert (link.harq, link.t) == ("rcp", 6)
    link.configure(design_range="-1:3")
    assert (link.harq, link.t, link.design_esn0) == ("ir", 16, 1)
    link.t = 4
    assert link.t == link.resolved.given["t"] == 4


@pytest.mark.parametrize(
    ("base", "idle", "flag"),
    [
        ({"code": "nr-ldpc"}, {"list_size": 8}, "--list-size"),
        ({"code": "lte-turbo"}, {"decoder": "scl"}, "--decoder"),
        ({}, {"iterations": 5}, "--iterations"),
        ({}, {"t": 6}, "-T"),
        ({}, {"nested": True}, "--nested"),
    ],
)
def test_a_flag_that_cannot_apply_is_named_and_leaves_no_trace(base, idle, flag, caplog):
    plain = HarqLink(**SMALL, **base).run()
    assert not caplog.records
    result = HarqLink(**SMALL, **base, **idle).run()
    assert [record.message.partition(":")[0] for record in caplog.records] == [f"{flag} is ignored"]
    for name in ("list_size", "decoder", "lengths", "symbols"):
        assert result[name] == plain[name]
