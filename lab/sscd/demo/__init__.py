"""A real centre and three real nodes on simulated IQ, scored against the truth."""
