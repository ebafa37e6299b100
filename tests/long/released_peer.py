"""A released `send` reaches today's `receive`, and the reverse, for each kind of HARQ.

python tests/long/released_peer.py [ENVIRONMENT...]

With no environment given, each released commit is installed from git history into a temporary one.
"""

import argparse
import itertools
import random
import socket
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

RELEASES = ("8de9663", "4048388")
REPOSITORY = Path(__file__).resolve().parents[2]
CASES = (
    "--harq rcp --esn0 -1",
    "--harq chase --esn0 -1",
    "--harq ir --esn0 -1",
    "--modulation qpsk --fading --esn0 6",
    "--decoder scl -K 256 -Q 1024",
)


def install_release(commit, folder):
    archive, environment = folder / f"{commit}.tar.gz", folder / commit
    git = ["git", "-C", REPOSITORY, "archive", "--prefix=release/", "-o", archive, commit]
    subprocess.run(git, check=True)
    venv.create(environment, with_pip=True)
    subprocess.run([environment / "bin/python", "-m", "pip", "install", "-q", archive], check=True)
    return environment


def transfer(sender, receiver, flags, folder):
    """What went wrong, if anything."""
    source, copy = folder / "source", folder / "copy"
    source.write_bytes(random.Random(flags).randbytes(300_000))
    copy.unlink(missing_ok=True)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    options = {"cwd": folder, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    receive = [receiver, "-m", "polarharq.tools", "receive", "--listen", address, "-o", copy]
    send = [sender, "-m", "polarharq.tools", "send", source, "--to", address, *flags.split()]
    with subprocess.Popen(receive, **options) as receiving:
        try:
            sent = subprocess.run(send, timeout=600, **options)
            if sent.returncode:
                return f"send: {sent.stdout}"
            said, _ = receiving.communicate(timeout=60)
        finally:
            receiving.kill()
    if receiving.returncode:
        return f"receive: {said}"
    return None if copy.read_bytes() == source.read_bytes() else "the copy differs"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("environments", nargs="*", type=Path, help="where releases are installed")
    given = parser.parse_args().environments
    failed = False
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for environment in given or (install_release(commit, folder) for commit in RELEASES):
            old, new = environment.absolute() / "bin/python", sys.executable
            ways = {f"from {environment.name}": (old, new), f"to {environment.name}": (new, old)}
            for flags, (way, ends) in itertools.product(CASES, ways.items()):
                fault = transfer(*ends, flags, folder)
                print(f"{way}, {flags}: {fault or 'identical'}", flush=True)
                failed |= fault is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
