"""HARQ processes on one channel, as a plain simulation of events."""

import heapq
import math

import numpy as np


def plain_timing(blocks, symbols, round_trip, processes=None):
    """`blocks` are (frames sent, round decoded or -1). Returns periods, busy periods and delays."""
    verdicts, due, delays, began = [], [], [], {}
    now = busy = under_way = started = 0
    while started < len(blocks) or under_way:
        while verdicts and verdicts[0][0] <= now:
            _, block, sent = heapq.heappop(verdicts)
            if sent < blocks[block][0]:
                due.append((block, sent))
            else:
                under_way -= 1
        if due:
            block, sent = due.pop(0)
        elif started < len(blocks) and under_way < (processes or math.inf):
            block, sent, began[started] = started, 0, now
            started, under_way = started + 1, under_way + 1
        else:
            now = verdicts[0][0] if verdicts else now
            continue
        length = symbols[block][sent] if np.ndim(symbols) == 2 else symbols[sent]
        now, busy = now + length, busy + length
        if sent == blocks[block][1]:
            delays.append(now - began[block])
        heapq.heappush(verdicts, (now + round_trip, block, sent + 1))
    return now, busy, sorted(delays)
