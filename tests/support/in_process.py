"""Running a command in the test's own process, where a new one would only cost time."""

import io
import json
from contextlib import redirect_stdout

from polarharq.tools.cli.entry import cli

SMALL = ("-K", 128, "--lengths", "208,240,300", "--blocks", 400)
COUNTS = ("blocks", "delivered", "dropped", "undetected", "symbols", "ended_in_round")


def command(*args):
    """Its standard output. Bad input is a ValueError, and a failure a RunError."""
    with redirect_stdout(io.StringIO()) as output:
        cli.main(list(map(str, args)), "polarharq", standalone_mode=False)
    return output.getvalue()


def command_json(*args):
    return json.loads(command(*args, "--json"))


def small_run(*args, flowgraph="harq_link"):
    return command_json("run", flowgraph, *SMALL, *args)


def counts(result):
    return {name: result[name] for name in COUNTS}
