"""The polar codes of 5G NR. Clauses are those of 3GPP TS 38.212."""
