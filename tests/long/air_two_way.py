"""The rate of a two-way OFDM transfer, in simulated time, with each end hearing itself 30 dB up.

PYTHONPATH=tests python tests/long/air_two_way.py [BYTES [SEEDS [ROW...]]]

It needs ../shared/reference/air. Each turn meets a new draw of a fading channel.
"""

import sys
import tempfile
from functools import reduce

import soundfile
from scipy.signal import oaconvolve

from support import two_way

# The waveform, its impulse responses, further steps, clock offset, SNR and that SNR's bandwidth.
ROWS = {
    "living": ("room", ["rir_livingroom"], "", 50, 20, 3000),
    "phone": ("room", ["ir_phone_speaker", "ir_phone_mic"], "", 50, 20, 3000),
    "seminar": ("room", ["rir_seminar"], "", 50, 20, 3000),
    "hf15": ("hf", [], "ssb hf:poor", 0, 15, 3000),
    "hf5": ("hf", [], "ssb hf:poor", 0, 5, 3000),
    "hf0": ("hf", [], "ssb hf:poor", 0, 0, 3000),
    "radio": ("radio", [], "tdl:A:300:80 cfo:80000", 92, 15, 500_000),
}


def measure(row, size, seed, folder):
    name, responses, steps, ppm, snr_db, bandwidth = ROWS[row]
    path = f"{folder}/{row}.wav" if responses else None
    if path:
        taps = [two_way.reference_channels().response(each, 48000) for each in responses]
        soundfile.write(path, reduce(oaconvolve, taps), 48000, "FLOAT")

    def change(graph):
        for way in ("channel", "back_channel"):
            settings = graph.blocks[way].settings()
            settings["esn0_db"] = two_way.esn0_db(settings["waveform"], snr_db, bandwidth)
            graph.swap(way, two_way.ReferenceBand(steps=steps, **settings))

    return two_way.transfer(change, waveform=name, size=size, ir=path, clock_ppm=ppm, seed=seed)


if __name__ == "__main__":
    size, seeds = (int(word) for word in [*sys.argv[1:3], *["200000", "1"][len(sys.argv) - 1 :]])
    with tempfile.TemporaryDirectory() as folder:
        for row in sys.argv[3:] or ROWS:
            for seed in range(seeds):
                result = measure(row, size, seed, folder)
                turns = f"{result['turns']} turns, {result['polls']} of them polls"
                print(f"{row:8} {result['bit_rate']:12,.0f} bit/s; {turns}", flush=True)
