"""The running node: the loop that joins a source, the meter and the link."""
