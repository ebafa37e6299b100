import pytest

from polarharq.flowgraphs.adaptive_link import AdaptiveLink
from polarharq.flowgraphs.parts import adaptation
from support.links import run

SMALL = {"k": 64, "crc": 16, "t": 3, "q": 256, "modulations": ["qpsk", "64qam"]}


def test_the_modulation_follows_the_channel():
    link = AdaptiveLink(**SMALL, designs=[2, 16], trace=[2, 20], trace_blocks=1000, blocks=2000)
    assert [each.name for each in link.scheme_modulations] == ["qpsk", "64qam"]
    summary = run(link, channel__steps=True, sender__window=64, sender__persist=True)
    assert summary["delivered"] == 2000
    assert min(scheme["attempts"] for scheme in summary["schemes"]) > 850


def test_a_usual_design_that_no_modulation_can_serve_is_left_out(monkeypatch):
    monkeypatch.setattr(adaptation, "_WIDE_DESIGNS", (-12, 2))
    assert len(AdaptiveLink(**SMALL).schemes) == 1
    with pytest.raises(ValueError, match="no scheme delivers"):
        AdaptiveLink(**SMALL, designs=[-12, 2]).build()
