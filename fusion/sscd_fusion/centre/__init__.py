"""From reports to decisions, with no I/O. `alignment` is the way in."""
