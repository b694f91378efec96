"""A sensing node: sources of IQ, the energy meter and the link. Private: see `sscd`."""
