# Two hops of an RTL-SDR.
listen: tcp://127.0.0.1:5750
publish: tcp://127.0.0.1:5751
band: {start: 432M, stop: 436M, subbands: 16}
slot: 100ms
detection: {false_alarm: 0.002}
sweep: share
deadline: 5s
