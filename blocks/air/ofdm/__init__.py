"""The OFDM waveform: its tables, transmitter and receiver. docs/ofdm-format.md specifies it."""
