# A centre for nodes on other machines. sscd-fusion.service and compose.yaml both use this file,
# as /etc/sscd/lab.yaml. See docs/configuration.md for every key.
listen: tcp://0.0.0.0:5750        # nodes connect here
publish: tcp://0.0.0.0:5751       # decisions, for dashboards and programs
keys: keys                        # made by sscd keygen, beside this file
metrics: 127.0.0.1:9750           # for Prometheus; it takes no key, so it stays on loopback

band: {start: 433.05M, stop: 434.79M, subbands: 32}
slot: 100ms
detection: {false_alarm: 0.001}
history: {path: /var/lib/sscd/history.db, max_age: 30d, max_size: 4GB}
