"""The main commands work on the lowest versions that pyproject.toml allows.

python tests/long/lowest_versions.py [--folder FOLDER] [NAME==VERSION ...]

Run it with the oldest Python that we support, since old releases have no wheels for newer ones.
A version on the command line replaces that bound, which helps to find the right one.
"""

import argparse
import re
import socket
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
EXTRAS = ("plot", "cluster", "sdr", "web")
CODE = "-K 128 --lengths 200,256,320"
COMMANDS = (
    "blocks",
    "design -K 128 -Q 512 --harq ir -o scheme.toml",
    "run harq_link --scheme scheme.toml --blocks 500 --placement split",
    f"run lossy_link {CODE} --blocks 500 --decoder scl --modulation qpsk --fading --esn0 8",
    f"run harq_link {CODE} --blocks 50 --insert rec=SigmfRecorder@channel --set rec.path=capture",
    "run replay capture",
    f"run harq_link {CODE} --blocks 500 --web",
    f"simulate {CODE} --esn0 -1,0 --sweep crc=16,32 --blocks 200000 --workers 2 -o rows.csv",
    "plot rows.csv -y goodput -y bler -o rows.pdf",
    "plot rows.csv -x crc --log-x",
    f"graph harq_link {CODE}",
    "keygen ours",
    "receive --listen {address} -o copy --key ours.key_secret & "
    f"send scheme.toml --to {{address}} {CODE} --key ours.key_secret",
)
ON_A_CLUSTER = """
from distributed import LocalCluster
from polarharq.tools.sweep import simulate
options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "dashboard_address": None}
with LocalCluster(host="127.0.0.1", **options) as cluster:
    simulate(0, k=128, lengths=[200, 256], blocks=500, scheduler=cluster.scheduler_address)
"""


def lowest_versions():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text("utf-8"))["project"]
    optional = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    bounds = (re.match(r"(.+?)>=([\w.]+)", line) for line in project["dependencies"] + optional)
    return {bound[1]: bound[2] for bound in bounds}


def install(folder, versions):
    python = folder / "environment/bin/python"
    if not python.exists():
        venv.create(folder / "environment", with_pip=True)
    pip = [python, "-m", "pip", "install", "-q", "--no-compile"]
    subprocess.run([*pip, *(f"{name}=={at}" for name, at in versions.items())], check=True)
    subprocess.run([*pip, "--no-deps", "-e", REPOSITORY], check=True)
    return python


def faults(commands, folder):
    """Run the commands at once. Returns what those that failed said."""
    options = {"cwd": folder, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    processes = [subprocess.Popen(command, **options) for command in commands]
    try:
        for process in reversed(processes):
            said = process.communicate(timeout=900)[0]
            if process.returncode:
                return said[-1500:]
    finally:
        for process in processes:
            process.kill()
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("versions", nargs="*", metavar="NAME==VERSION")
    parser.add_argument("--folder", type=Path, help="keep the environment here")
    arguments = parser.parse_args()
    versions = lowest_versions() | dict(pin.split("==") for pin in arguments.versions)
    print(", ".join(f"{name} {at}" for name, at in versions.items()), flush=True)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        python = install((arguments.folder or Path(folder)).absolute(), versions)
        program = [python, "-m", "polarharq.tools"]
        checks = {
            line: [program + part.split() for part in line.format(address=address).split("&")]
            for line in COMMANDS
        }
        for name, commands in (checks | {"on Dask": [[python, "-c", ON_A_CLUSTER]]}).items():
            fault = faults(commands, folder)
            print(f"{name}: {'works' if fault is None else fault}", flush=True)
            failed |= fault is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
