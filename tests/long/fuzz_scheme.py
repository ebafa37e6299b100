"""Coverage-guided fuzzing of the two scheme parsers: the wire's and the file's.

    PYTHONPATH=tests python tests/long/fuzz_scheme.py -max_total_time=600

Each input must raise ValueError, or give a scheme that the kernels can encode and decode with.
"""

import random
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

from polarharq.blocks.coding import scheme, scheme_file
from polarharq.blocks.coding.design.scheme_design import design_scheme
from polarharq.blocks.coding.polar import code, incremental
from polarharq.blocks.coding.polar.sc.decoder import SCDecoder
from polarharq.blocks.support import limits, text_files
from support.wire_rig import mutated_bytes

ODD_TOML = ["0", "-1", "1", "48", "96", "262144", "1e400", "nan", "0.5", "true", '"ir"', '"chase"']
ODD_TOML += ["[]", "[[]]", "[[1, 2]]", "[1, [2]]", "{}", "1979-05-27", "9" * 30, '["a"]', "[0.5]"]
LONGEST_DECODED = 4096


def watch(*modules):
    """Instrument these modules alone: the kernels' functions have to stay as numba expects."""
    for module in modules:
        classes = [item for item in vars(module).values() if isinstance(item, type)]
        for owner in (module, *classes):
            for item in list(vars(owner).values()):
                item = getattr(item, "__wrapped__", item)
                if type(item) is type(watch) and item.__module__ == module.__name__:
                    atheris.instrument_func(item)


def mutate(data, most, seed):
    rng = random.Random(seed)
    kind, body = data[:1] or b"w", data[1:]
    if rng.random() < 0.5:
        return kind + atheris.Mutate(body, most - 1)
    if kind == b"w":
        return (kind + mutated_bytes(body, rng))[:most]
    lines = body.split(b"\n")
    place = rng.randrange(len(lines))
    key = lines[place].partition(b"=")[0]
    lines[place] = b"" if rng.random() < 0.3 else key + b"= " + rng.choice(ODD_TOML).encode()
    return (kind + b"\n".join(lines))[:most]


def use(parsed):
    assert scheme.Scheme.from_wire(parsed.to_wire()) == parsed
    parsed.predicted_throughput(0.0)
    if parsed.lengths[-1] > LONGEST_DECODED:
        return
    bits = np.random.default_rng(0).integers(0, 2, (2, parsed.k), np.uint8)
    mother, soft = parsed.mother(bits), np.zeros((2, parsed.soft_length), np.float32)
    for number in range(parsed.rounds):
        soft[:, slice(*parsed.span(number))] += 1 - 2.0 * parsed.select(mother, bits, number)
        decoded = SCDecoder(parsed.code(number)).decode(soft[:, slice(*parsed.view(number))])
        assert decoded.shape == bits.shape


def main(folder):
    file, corpus = folder / "scheme.toml", folder / "corpus"
    corpus.mkdir()
    for harq, lengths in (("rcp", [48, 56, 64]), ("ir", [48, 64, 96]), ("chase", [48, 96])):
        seed = design_scheme(24, esn0_db=0.0, crc=16, harq=harq, lengths=lengths)
        use(seed)
        scheme_file.save_scheme(seed, file)
        (corpus / f"{harq}-wire").write_bytes(b"w" + seed.to_wire())
        (corpus / f"{harq}-file").write_bytes(b"f" + file.read_bytes())
        (corpus / f"{harq}-short").write_bytes(b"f" + file.read_bytes().partition(b"\n\n")[0])
    watch(code, incremental, limits, scheme, scheme_file, text_files)

    def test(data):
        try:
            if data[:1] == b"w":
                parsed = scheme.Scheme.from_wire(data[1:])
            else:
                file.write_bytes(data[1:])
                parsed = scheme_file.load_scheme(file)
        except ValueError:
            return
        use(parsed)

    warnings.simplefilter("error", RuntimeWarning)
    flags = ["-max_len=4096", "-timeout=60", "-rss_limit_mb=4096", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], *flags, *sys.argv[1:], str(corpus)], test, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
