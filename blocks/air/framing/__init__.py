"""The protocol of air format 1: frames, verdicts and notes, listed in the header of each burst."""
