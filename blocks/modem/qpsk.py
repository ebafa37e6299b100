"""This goes once nothing imports it."""

from .demodulator import QpskDemodulator as QpskDemodulator
from .modulator import QpskModulator as QpskModulator
