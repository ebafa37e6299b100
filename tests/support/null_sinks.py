"""A PulseAudio server of the test's own, with null sinks that are heard again as sources."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from ctypes.util import find_library
from glob import glob
from importlib.util import find_spec
from pathlib import Path

import pytest

from support.programs import wait_until

ALSA = """
pcm.!default { type pulse }
pcm.speaker { type pulse device room }
pcm.microphone { type pulse device room.monitor }
"""


@contextmanager
def room():
    """Gives the environment in which the default devices, and `speaker` and `microphone`, meet."""
    plugin = glob("/usr/lib/*/alsa-lib/libasound_module_pcm_pulse.so")
    if not (shutil.which("pulseaudio") and plugin and find_library("portaudio")):
        pytest.skip("needs Debian's pulseaudio, libportaudio2 and libasound2-plugins")
    if not find_spec("sounddevice"):
        pytest.skip("needs the extra audio")
    if glob("/dev/snd") or glob("/dev/dsp*"):
        pytest.skip("PortAudio would open this machine's real sound devices as it starts")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "alsa.conf").write_text(ALSA)
        socket = Path(folder, "native")
        environment = os.environ | {
            "PULSE_SERVER": f"unix:{socket}",
            "PULSE_COOKIE": f"{folder}/cookie",
            "ALSA_CONFIG_PATH": f"{folder}/alsa.conf",
            "JACK_DEFAULT_SERVER": Path(folder).name,
            "JACK_NO_START_SERVER": "1",
        }
        homes = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), folder)
        command = [
            *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=60", "--use-pid-file=no"),
            *("--disable-shm", "--realtime=no", "--high-priority=no"),
            *("-L", "module-null-sink sink_name=room rate=48000 channels=1"),
            *("-L", f"module-native-protocol-unix socket={socket} auth-anonymous=1"),
        ]
        with subprocess.Popen(
            command, env=environment | homes, stderr=subprocess.DEVNULL
        ) as server:
            try:
                wait_until(socket.exists, 30)
                yield environment
            finally:
                server.kill()
