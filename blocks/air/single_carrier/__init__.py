"""The single-carrier waveform: bursts of shaped symbols with a preamble and pilots."""
