"""Coverage-guided fuzzing of the wire parser, the link and the blocks of both ends.

    PYTHONPATH=tests python tests/long/fuzz_wire.py -max_total_time=600

An input is a whole conversation, so that a message meets the state that earlier ones left.
"""

import contextlib
import logging
import random
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import msgpack

import polarharq.blocks

# numba cannot compile an instrumented function, so modules with kernels run unwatched.
BLOCKS = Path(polarharq.blocks.__file__).parent
UNWATCHED = ["polarharq.blocks.coding", "polarharq.blocks.kernels"] + [
    ".".join(["polarharq.blocks", *path.relative_to(BLOCKS).with_suffix("").parts])
    for path in BLOCKS.rglob("*.py")
    if "@kernel" in path.read_text()
]
with atheris.instrument_imports(include=["polarharq"], exclude=UNWATCHED):
    from polarharq.flowgraphs.runtime.transport import hello, untrusted, wire
    from support import wire_rig

RECEIVER, SENDER, PARSER = range(3)  # the parser alone is a hundred times as quick


def unpacked(data):
    """Whom the input is for, and its turns of messages."""
    try:
        target, turns = msgpack.unpackb(data)
        if all(m and all(type(part) is bytes for part in m) for turn in turns for m in turn):
            return target, [[list(message) for message in turn] for turn in turns][:40]
    except (ValueError, TypeError):
        pass
    return PARSER, [[[data]]]


def parse(message):
    with contextlib.suppress(wire.WireError):
        header = wire.unpack_header(message)
        untrusted.check_nesting(header)
        if header["kind"] == "hello":
            hello.Hello.parse(header)
        elif isinstance(decoded := wire.decode(header, message), wire.Batch):
            wire.check_identity(decoded)


def mutate(data, most, seed):
    rng = random.Random(seed)
    target, turns = unpacked(data)
    messages = [message for turn in turns for message in turn]
    if messages and rng.random() < 0.4:
        message = rng.choice(messages)
        message[0] = atheris.Mutate(message[0], len(message[0]) + 64)
    else:
        turns = wire_rig.mutated_turns(turns, rng)
    return msgpack.packb([target, turns])[:most]


def main(folder):
    file, corpus = folder / "file", folder / "corpus"
    file.write_bytes(bytes(range(7)))
    corpus.mkdir()
    variants = [{}, {"harq": "ir"}, {"harq": "chase", "lengths": [96, 192]}, {"list_size": 2}]
    variants += [{"modulation": "qpsk"}]
    for number, settings in enumerate(variants):
        with wire_rig.sending_end(file, **settings) as sender, wire_rig.receiving_end() as receiver:
            forth, back = wire_rig.converse(sender, receiver)
        seeds = [(RECEIVER, forth[:12]), (RECEIVER, forth[:4])]
        if not settings:
            seeds += [(SENDER, back), *((PARSER, [turn[:1]]) for turn in forth + back)]
        for place, seed in enumerate(seeds):
            (corpus / f"{number}-{place}").write_bytes(msgpack.packb(seed))

    def test(data):
        target, turns = unpacked(data)
        if target == RECEIVER:
            wire_rig.survive(wire_rig.receiving_end(), turns)
        elif target == SENDER:
            wire_rig.survive(wire_rig.sending_end(file), turns)
        else:
            for turn in turns:
                for message in turn:
                    parse(message)

    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    limits = ["-max_len=65536", "-timeout=60", "-rss_limit_mb=4096", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], *limits, *sys.argv[1:], str(corpus)], test, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
