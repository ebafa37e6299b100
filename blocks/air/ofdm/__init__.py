"""The OFDM waveform: its tables, transmitter and receiver. docs/formats.md specifies it."""
