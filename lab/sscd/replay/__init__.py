"""Runs recordings through the meter and the centre, as fast as they can be read.

`layout` picks the plan (`planning`), puts the recordings on one line of slots (`timeline`) and
gives one track for each. `metering` turns a track into reports, `workers` does the same in other
processes, and `api` turns reports into decisions, for `outputs` and the `summary`.
"""
