"""File transfers between real processes, and the means to disturb them."""

import os
import random
import select
import socket
import threading
from contextlib import ExitStack, suppress

from support.programs import finish, free_address, started, wait_until

CLEAN = ("--esn0", 6, "--lengths", "1400,1500")


def faults(block, **values):
    return [word for name, value in values.items() for word in ("--set", f"{block}.{name}={value}")]


def on_data(**values):
    """The sender's flags for faults between its channel and the receiver."""
    return ["--insert", "faults=Impairment@channel", *faults("faults", **values)]


def on_status(**values):
    """The receiver's flags for faults on the sink's answers."""
    return ["--insert", "answers=Impairment@sink", *faults("answers", **values)]


# At most 200 kB a second, however quick the machine, which leaves time to interfere.
SLOW = (*CLEAN, "--window", 32, "--batch", 32, "--insert", "slow=Impairment@modulator")
SLOW += ("--set", "slow.delay=0.02")


def read_until(process, text):
    """The lines of a started command's standard error, up to the one that holds the text."""
    seen = b""
    while text.encode() not in seen:  # bytewise, so that communicate() finds the rest
        byte = os.read(process.stderr.fileno(), 1)
        assert byte, f"{text!r} is not in {seen!r}"
        seen += byte
    return seen.decode(errors="replace")


class Transfer(ExitStack):
    """A file in a folder, and commands to move it, which are killed at the end."""

    def __init__(self, folder, size=300_000, seed=0):
        super().__init__()
        self.source, self.output = folder / "source", folder / "output"
        self.partial = folder / ".output.polarharq-part"
        self.address = free_address()
        self.content = random.Random(seed).randbytes(size)
        self.source.write_bytes(self.content)

    def start(self, *words, **options):
        return self.enter_context(started(*words, **options))

    def receive(self, *flags, output=None, **options):
        output = output or self.output
        return self.start("receive", "--listen", self.address, "-o", output, *flags, **options)

    def send(self, *flags, file=None, to=None, **options):
        file, to = file or self.source, to or self.address
        return self.start("send", file, "--to", to, *flags, **options)

    def held(self):
        """Bytes in the partial file."""
        try:
            return self.partial.stat().st_size
        except FileNotFoundError:
            return 0

    def wait_for_more(self):
        before = self.held()
        wait_until(lambda: self.held() > before + 4000)

    def require_whole(self, *processes):
        """All end well, and the file is there. Returns their standard output and error."""
        said = [finish(process) for process in processes]
        assert self.output.read_bytes() == self.content
        assert not self.partial.exists()
        return said

    def require_failure(self, *processes, status=1):
        """All fail, and no file is there. Returns their standard errors."""
        said = [finish(process, status)[1] for process in processes]
        assert not self.output.exists()
        return said


class Cable:
    """Forwards TCP connections to an address, until they are cut."""

    def __init__(self, to):
        self._to = ("127.0.0.1", int(to.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.carried = bytearray()  # the first megabyte
        self.bytes = self.cuts = self._cuts_wanted = 0
        self._open = True
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._thread.join(5)
        self._listener.close()

    def cut(self):
        """Drop the connections, with whatever is on its way."""
        self._cuts_wanted += 1
        wait_until(lambda: self.cuts == self._cuts_wanted)

    def _serve(self):
        partner = {}
        while self._open:
            broken = False
            for ready in select.select([self._listener, *partner], [], [], 0.05)[0]:
                if ready is self._listener:
                    near = ready.accept()[0]
                    try:
                        far = socket.create_connection(self._to)
                    except OSError:
                        near.close()
                        continue
                    partner |= {near: far, far: near}
                    for end in (near, far):
                        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    continue
                data = b""
                with suppress(OSError):
                    partner[ready].sendall(data := ready.recv(1 << 20))
                self.bytes += len(data)
                self.carried += data[: max((1 << 20) - len(self.carried), 0)]
                broken |= not data
            wanted = self._cuts_wanted
            if broken or wanted > self.cuts or not self._open:
                while partner:
                    partner.popitem()[0].close()
                self.cuts = wanted
