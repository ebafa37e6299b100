"""Samples as int8 between hosts, which is a quarter of the bytes to copy and to send.

Each frame is divided by its own step, a 127th of its largest value, and rounded. So the result does
not depend on which frames share a batch. The steps travel as a column, whose dtype is that of the
samples. A complex sample takes two bytes, I and then Q.
"""

import numpy as np

from ....blocks.contract import Batch

# The writer adds this to its port type. A reader that does not know it then refuses the edge.
TYPE_SUFFIX = "/int8"
_STEP = "sample_step"
_VALUES_IN_CACHE = 1 << 16


def quantised(batch: Batch) -> Batch:
    values = np.ascontiguousarray(batch.data, batch.data.dtype.type).view(np.float32)
    levels, steps = np.empty(values.shape, np.int8), np.empty(len(values), batch.data.dtype.type)
    frames = _VALUES_IN_CACHE // (values.shape[1] + 1) + 1
    with np.errstate(all="ignore"):  # a frame that is not finite comes out as NaN
        for rows in (slice(first, first + frames) for first in range(0, len(values), frames)):
            steps[rows] = step = np.abs(values[rows]).max(axis=1, initial=1e-30) / 127
            levels[rows] = np.rint(values[rows] * (1 / step[:, None]))
    return batch.replace(levels, columns={**batch.columns, _STEP: steps})


def restored(batch: Batch) -> Batch:
    """Undo `quantised`. Any other batch is returned as it is."""
    columns = dict(batch.columns)
    step = columns.pop(_STEP, None)
    if step is None or step.ndim != 1 or step.dtype.char not in ("f" if batch.width % 2 else "fF"):
        return batch
    with np.errstate(all="ignore"):
        values = np.multiply(batch.data.real, step.real[:, None], dtype=np.float32)
    return batch.replace(values.view(step.dtype), columns=columns)
