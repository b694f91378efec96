# A centre and, with `--profile dongle`, a node named roof on this machine's RTL-SDR.
# docs/deployment.md has the commands that make the keys.
name: sscd

x-common: &common
  image: sscd
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}  # rotated: the centre prints a line a second

services:
  centre:
    <<: *common
    build: {context: .., dockerfile: deploy/Dockerfile}
    # ZeroMQ cannot bound a message of many frames. The second limit includes the first: no swap.
    mem_limit: 1g
    memswap_limit: 1g
    ports: ["5750:5750", "5751:5751"]
    volumes:
      - ./lab.yaml:/etc/sscd/lab.yaml:ro
      - ./keys:/etc/sscd/keys:ro
      - history:/var/lib/sscd

  roof:
    <<: *common
    profiles: [dongle]
    command: sscd-node --device rtlsdr --key /etc/sscd/node.key --connect tcp://centre:5750
    mem_limit: 768m
    memswap_limit: 768m
    group_add: [plugdev]
    # The whole bus, not one device: a dongle that is plugged in again gets a new number.
    device_cgroup_rules: ["c 189:* rw"]
    volumes:
      - /dev/bus/usb:/dev/bus/usb
      - ./keys/roof.key:/etc/sscd/node.key:ro

volumes:
  history:
