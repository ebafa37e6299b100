"""This goes once nothing imports it."""

from .demodulator import BpskDemodulator as BpskDemodulator
from .modulator import BpskModulator as BpskModulator
