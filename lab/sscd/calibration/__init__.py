"""Learns a receiver from its noise: `survey` listens, `profile` works it out, `plot` shows it."""
