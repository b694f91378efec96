"""The live rule: weights, thresholds and guards for one slot. `live` is the way in."""
