"""The air link's receiver, against liquid-dsp's if `pip install liquid-dsp` has put it here."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.air.channel import AirChannel
from ...blocks.harness import Harness
from ...blocks.sdr.iq import as_row
from ...blocks.support.errors import RunError
from ...flowgraphs.air_receiver import AirReceiver
from ...flowgraphs.air_transmitter import AirTransmitter
from .context import BenchContext, Samples, require

_ESN0_DB = 10.0  # what liquid-dsp needs to decode every frame
_FILE_BYTES, _PEER_FRAMES, _NOISE_SAMPLES = 500_000, 2000, 1 << 24


def receiver(context: BenchContext) -> Samples:
    random, folder = np.random.default_rng(0), context.scratch
    content = random.bytes(context.size(_FILE_BYTES))
    capture = _capture(content, folder)
    noise = random.normal(0, 20, 2 * context.size(_NOISE_SAMPLES)).astype(np.int8)
    noise.tofile(idle := folder / "idle.cs8")
    liquid, frames = _liquid(), context.size(_PEER_FRAMES)
    _our_rate(capture, 8, content)  # loads the kernels
    for _ in context.repeats(5):
        theirs = theirs_idle = None
        if liquid:
            samples = _their_frames(liquid, frames, random)
            theirs = _their_rate(liquid, samples, frames)
            heard = noise[: 2 * len(samples)].astype(np.float32).view(np.complex64)
            theirs_idle = _their_rate(liquid, heard, 0)
        yield "air receiver", _our_rate(capture, 8, content), theirs
        yield "air receiver, idle", _our_rate(idle, 2, None), theirs_idle


def _capture(content: bytes, folder: Path) -> Path:
    (folder / "air-file").write_bytes(content)
    path = folder / "air.cf32"
    AirTransmitter(file=str(folder / "air-file"), iq_out=str(path), rounds=1).run()
    channel = Harness(AirChannel(esn0_db=_ESN0_DB, drift=0))
    channel.process(as_row(np.fromfile(path, np.complex64))).data.tofile(path)
    return path


def _our_rate(capture: Path, sample_bytes: int, content: bytes | None) -> float:
    (copy := capture.with_name("air-copy")).unlink(missing_ok=True)
    flowgraph = AirReceiver(iq_in=str(capture), output=str(copy), waveform="single-carrier")
    failure = ""
    began = time.process_time()
    try:
        flowgraph.run()
    except RunError as error:
        failure = str(error)
    seconds = time.process_time() - began
    if content is None:
        require("found no burst" in failure, "a burst was found in noise")
    else:
        require(not failure and copy.read_bytes() == content, failure or "the copy differs")
    return capture.stat().st_size / sample_bytes / seconds / 1e6


def _liquid() -> Any:
    with suppress(ImportError):
        import liquid

        if hasattr(liquid, "fs64"):  # a template engine has the same name
            return liquid
    return None


def _their_frames(liquid: Any, frames: int, random: np.random.Generator) -> np.ndarray:
    generator = liquid.fg64()
    clean = np.concatenate([generator.execute() for _ in range(frames)])
    sigma = np.sqrt(np.mean(np.abs(clean) ** 2) * 10 ** (-_ESN0_DB / 10))
    return (clean + sigma * random.normal(size=2 * len(clean)).view(complex)).astype(np.complex64)


def _their_rate(liquid: Any, samples: np.ndarray, frames: int) -> float:
    synchroniser = liquid.fs64()
    began = time.process_time()
    synchroniser.execute(samples)
    seconds = time.process_time() - began
    require(synchroniser.num_payloads_valid >= 0.95 * frames, "liquid-dsp lost frames")
    return len(samples) / seconds / 1e6
