# Every key of the first release, but for those in sweep.yaml, which these exclude.
version: 1
listen: tcp://127.0.0.1:5750
publish: tcp://127.0.0.1:5751
metrics: 127.0.0.1:5752
band:
  - {name: a, start: 433.900M, stop: 433.905M}
  - {name: b, start: 433.905 MHz, stop: 433.910 MHz}
  - {name: c, start: 433_910_000, stop: 4.33915e8}
  - {name: d, center: 433.9175M, width: 5k}
  - {name: e, center: 433.9225M, width: 5k}
  - {name: gate, center: 433.9275M, width: 5k}
  - {name: g, center: 433.9325M, width: 5k}
  - {name: h, center: 433.938M, width: 4k}
slot: 50ms
fft: 256
overlap: 0.75
detection:
  protect_snr_db: -3
  max_miss: [0.1, 0.1, 0.1, 0.1, 0.1, 1%, 0.1, 0.1]
  max_false_alarm: 0.05
  interference_budget: 0.4
  rate: [1, 1, 1, 1, 1, 3, 1, 1]
  cost: 2
  gains_db:
    roof: -3
    cellar: [-20, -12, -15, -9, -9, -9, -9, -9]
history: {path: history.db, max_age: 3650d, max_size: 2GB}
sweep: together
deadline: 5s
keys: keys
insecure: false
