"""Runs recordings through the meter and the centre, as fast as they can be read.

`layout` opens the way: it picks the plan (`planning`), puts the recordings on one line of slots
(`timeline`, or `recorded` for a node's own recording) and gives one track for each. `metering`
turns a track into reports, `workers` does the same in other processes, and `fusing` turns reports
into decisions. `command` adds the outputs and the `summary`.
"""
