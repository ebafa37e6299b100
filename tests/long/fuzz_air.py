"""Coverage-guided fuzzing of the air link's header and control frames, through both ends' blocks.

    PYTHONPATH=tests python tests/long/fuzz_air.py [rateless] -max_total_time=600

With `rateless` it fuzzes the headers of format 2, and otherwise those of format 1.
A header may be dropped, or may end the run with a named cause. Nothing else may be raised.
"""

import logging
import random
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
from fuzz_scheme import watch

from polarharq.blocks.air import rateless
from polarharq.blocks.air.framing import header_decoder, records
from polarharq.blocks.air.one_way import assembler, combiner, description
from polarharq.blocks.arq import receiver, sender
from polarharq.blocks.coding import recipe
from polarharq.blocks.endpoints import file_sink, file_source
from support import air_fuzzing


def mutate(data, most, seed):
    rng = random.Random(seed)
    return (
        atheris.Mutate(data, most) if rng.random() < 0.3 else air_fuzzing.mutated(data, rng)[:most]
    )


def main(folder):
    (corpus := folder / "corpus").mkdir()
    hear, options = air_fuzzing.hear, {"custom_mutator": mutate}
    examples = [air_fuzzing.packed(example) for example in air_fuzzing.examples()]
    if "rateless" in sys.argv:
        sys.argv.remove("rateless")
        hear, options, examples = (
            air_fuzzing.hear_rateless,
            {},
            [air_fuzzing.rateless_example() * 3],
        )
    for number, data in enumerate(examples):
        (corpus / str(number)).write_bytes(data)
        hear(data, folder)
    watch(header_decoder, records, recipe, assembler, combiner, description)
    watch(receiver, sender, file_sink, file_source)
    watch(rateless.header, rateless.segmentation, rateless.receiver, rateless.sender)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    flags = ["-max_len=2048", "-timeout=120", "-rss_limit_mb=4096", "-print_final_stats=1"]
    arguments = [sys.argv[0], *flags, *sys.argv[1:], str(corpus)]
    atheris.Setup(arguments, lambda data: hear(data, folder) and None, **options)
    atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
