#   a - w --- n - c, wall
#       |     |
# codec - s --- e - b
version: 1
links:
  - {from: w, to: n, capacity: 100}
  - {from: n, to: e, capacity: 100}
  - {from: e, to: s, capacity: 100}
  - {from: s, to: w, capacity: 100}
hosts:
  - {name: a, at: w}
  - {name: b, at: e}
  - {name: c, at: n}
compute:
  - {name: wall, at: n, capacity: 80, functions: [firewall]}
  - {name: codec, at: s, capacity: 80, functions: [transcode]}
functions: {firewall: {}, transcode: {}}
classes:
  - {name: video, match: {protocol: udp, dst_port: 5004}, rate: 1, chain: [{function: firewall, work: 1}]}
controller: {replan_interval: 0, lldp_interval: 1}
