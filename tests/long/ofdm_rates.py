"""The bit rate of one OFDM recording through measured rooms and published fading channels.

PYTHONPATH=tests python tests/long/ofdm_rates.py [--search] [--seeds N] [WORD...]

`polarharq send` makes one recording for each waveform. It is cut short, passed through a channel
of ../shared/reference/air/channels.py, and given to `polarharq receive`. The rate is the file's
bits over the seconds kept, and counts if the file arrives for 9 of 10 seeds. Each channel is tried
at its target. With --search, the highest rate is found too, in steps of 3 %. WORDs choose channels.
"""

import argparse
import contextlib
import io
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

from polarharq.blocks.support.errors import RunError
from support.in_process import command_json

REFERENCE = Path(__file__).resolve().parents[3] / "shared/reference/air"
if not REFERENCE.is_dir():
    print("skipped: ../shared/reference/air is absent")
    sys.exit()
sys.path.insert(0, str(REFERENCE))
import channels  # noqa: E402

LIVING_ROOM, NOISE = "ir:rir_livingroom", "ppm:50 snr:20"
RADIO = "tdl:A:300:80 cfo:80000 ppm:92 esn0:15:2"
# The waveform, the channel, and the target in bit/s. Where any rate will do, it is a low one.
CASES = [
    ("room", f"{LIVING_ROOM} {NOISE}", 7000),
    ("room", f"ir:ir_phone_speaker ir:ir_phone_mic {NOISE}", 3000),
    ("room", f"ir:rir_seminar {NOISE}", 3000),
    ("hf", "ssb hf:poor snr:15", 3000),
    ("hf", "ssb hf:poor snr:5", 1200),
    ("hf", "ssb hf:poor snr:0", 550),
    ("radio", RADIO, 550_000),
    ("room", f"change:rir_livingroom:rir_seminar:20 {NOISE}", 3500),
    ("room", f"{LIVING_ROOM} codec:mp3:32 {NOISE}", 3500),
    ("room", f"{LIVING_ROOM} {NOISE} clicks:5:20", 3500),
    ("room", f"reverberation:2 {NOISE}", 1200),
    ("radio", f"{RADIO} tone:123456:15", 400_000),
    ("radio", f"{RADIO} capture:meter_traffic.cu8:3", 400_000),
    ("radio", f"{RADIO} iq:1:5 dc:0.3 level:0.2 eight_bits", 550_000),
]
FILE_BYTES = {"room": 20_000, "hf": 20_000, "radio": 200_000}
BAND_HZ = {"room": 5000, "hf": 2300, "radio": 625_000}
STEP = 1.03


class Channel(channels.Channel):
    def change(self, first, second, seconds):
        """One room fades into another."""
        sent, heard = self.x, []
        for name in (first, second):
            self.x = sent
            self.ir(name)
            heard.append(self.x[: len(sent)])
        share = np.minimum(np.arange(len(sent)) / self.rate / seconds, 1)
        self._same_energy((1 - share) * heard[0] + share * heard[1])

    def clicks(self, milliseconds, db):
        """Each second has a burst of noise, so many dB above the signal."""
        time = (np.arange(len(self.x)) / self.rate + self.rng.random()) % 1
        noise = self.rng.normal(size=len(self.x)) * (self.p * 10 ** (db / 10)) ** 0.5
        self.x = self.x + noise * (time < milliseconds / 1000)

    def reverberation(self, seconds):
        """A diffuse response with no direct sound, which falls by 60 dB in this time."""
        count = int(seconds * self.rate)
        response = self.rng.normal(size=count) * 10 ** (-3 * np.arange(count) / count)
        self._same_energy(channels.signal.oaconvolve(self.x, response.astype(np.float32)))

    def eight_bits(self):
        values = self.x.astype(np.complex64).view(np.float32)
        self.x = (np.round(values * 128).clip(-128, 127) / 128).view(np.complex64)


def polarharq(*arguments):
    """Run a command in this process, and return its result, or None if it failed."""
    with contextlib.suppress(RunError, SystemExit), contextlib.redirect_stderr(io.StringIO()):
        return command_json(*arguments)


def suffix_and_flags(waveform):
    return (".cf32", ["--rate", "1e6"]) if waveform == "radio" else (".wav", [])


@cache
def recording(folder, waveform):
    data = np.random.default_rng(0).bytes(FILE_BYTES[waveform])
    (folder / "file").write_bytes(data)
    suffix, flags = suffix_and_flags(waveform)
    path = folder / f"{waveform}{suffix}"
    assert polarharq("send", folder / "file", "--waveform", waveform, "--iq-out", path, *flags)
    samples, rate = channels.read(path)
    return data, samples, rate or 1e6


def arrives(folder, waveform, steps, bit_rate, seed):
    """Return the seconds of air received in a second of CPU time, or 0 if the file did not come."""
    data, samples, rate = recording(folder, waveform)
    suffix, flags = suffix_and_flags(waveform)
    heard, out = folder / f"heard{suffix}", folder / "out"
    kept = samples[: int(8 * len(data) / bit_rate * rate)]
    channels.write(heard, Channel(kept, rate, seed).run(steps.split()), rate)
    out.unlink(missing_ok=True)
    started = time.process_time()
    result = polarharq("receive", "--iq-in", heard, "-o", out, *flags)
    if not (result and result["complete"] and out.read_bytes() == data):
        return 0
    return result["air_seconds"] / (time.process_time() - started)


def highest_rate(folder, waveform, steps, target, seeds):
    """Bisect with one seed, then step down until at most a tenth of the seeds fail."""
    low, high = 0, 40
    while high - low > 1:
        middle = (low + high) // 2
        passed = arrives(folder, waveform, steps, target * STEP**middle, seeds[0])
        low, high = (middle, high) if passed else (low, middle)
    for power in range(low, 0, -1):
        failed = 0
        for seed in seeds:
            failed += not arrives(folder, waveform, steps, target * STEP**power, seed)
            if failed > len(seeds) // 10:
                break
        else:
            return target * STEP**power
    return target


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--search", action="store_true")
    parser.add_argument("--seeds", type=int, default=10)
    options, missed = parser.parse_args(), 0
    seeds = range(options.seeds)
    with tempfile.TemporaryDirectory() as name:
        for waveform, steps, target in CASES:
            if options.words and not any(word in f"{waveform} {steps}" for word in options.words):
                continue
            speeds = [arrives(Path(name), waveform, steps, target, seed) for seed in seeds]
            passed = np.count_nonzero(speeds)
            line = f"{waveform:5} {steps}: {passed} of {len(seeds)} at {target:,} bit/s"
            line += f", {np.median(speeds):.1f} times real time"
            if passed < 0.9 * len(seeds):
                missed += 1
            elif options.search:
                best = highest_rate(Path(name), waveform, steps, target, seeds)
                line += f"; at most {best:,.0f} bit/s, {best / BAND_HZ[waveform]:.2f} a hertz"
            print(line, flush=True)
    return missed > 0


if __name__ == "__main__":
    sys.exit(main())
