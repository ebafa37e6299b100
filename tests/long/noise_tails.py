"""Check the noise's tails against the normal law: python tests/long/noise_tails.py [SAMPLES]"""

import sys

import numpy as np
from scipy import stats

from polarharq.blocks.kernels.noise import add_noise

LEVELS = np.array([4.0, 4.5, 5.0, 5.5, 6.0, 6.25, 6.5, 7.0])
FRAMES, WIDTH = 64, 2048
LEAST_P_VALUE = 1e-4


def main(samples):
    silence = np.zeros((FRAMES, WIDTH), np.float32)
    batches = max(samples // silence.size, 1)
    outliers = []
    for batch in range(batches):
        noise = add_noise(silence, 1.0, 1, batch * FRAMES + np.arange(FRAMES), 0, 0)
        outliers.append(noise[abs(noise) > LEVELS[0]].tobytes())
    tails = np.frombuffer(b"".join(outliers), np.float32)
    total = batches * silence.size
    print(f"{total:.3g} samples, the largest {abs(tails).max(initial=0):.2f} sigma")
    print("sigma      above      below  expected each  p-value")
    worst = 1.0
    for level in LEVELS:
        counts = (tails > level).sum(), (tails < -level).sum()
        share = stats.norm.sf(level)
        p_value = min(stats.binomtest(count, total, share).pvalue for count in counts)
        worst = min(worst, p_value)
        print(f"{level:5} {counts[0]:10} {counts[1]:10} {share * total:14.1f} {p_value:8.3f}")
    return worst > LEAST_P_VALUE


if __name__ == "__main__":
    sys.exit(0 if main(int(float(sys.argv[1])) if sys.argv[1:] else 10**11) else 1)
