#   a - w --- n - c, wall
#       |     |
#       s --- e - b
version: 1
links:
  - {from: w, to: n, capacity: 100, latency: 1 ms}
  - {from: n, to: e, capacity: 100, latency: 1 ms}
  - {from: e, to: s, capacity: 100}
  - {from: s, to: w, capacity: 100, latency: 3 ms}
hosts:
  - {name: a, at: w}
  - {name: b, at: e}
  - {name: c, at: n}
compute:
  - {name: wall, at: n, capacity: 80, functions: [firewall]}
  - {name: spare, at: e, capacity: 80, functions: [firewall]}
functions: {firewall: {stateful: true}}
classes:
  - {name: bulky, match: {protocol: udp, dst_port: 1}, rate: 60}
  - {name: quick, match: {protocol: udp, dst_port: 2}, rate: 60, max_latency: 2 ms}
  - {name: call, match: {protocol: udp, dst_port: 3}, rate: 60, priority: 5}
  - {name: guarded, match: {protocol: udp, dst_port: 4}, rate: 60, chain: [{function: firewall, work: 1}]}
  - {name: prompt, match: {protocol: udp, dst_port: 5}, rate: 1, max_latency: 10 ms}
controller: {admission: adaptive, replan_interval: 0, lldp_interval: 0.5}
