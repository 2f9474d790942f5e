#   a - w --- n - north
#       |     |
#       |     e - b
#       |     |
#       s --- t - south
#       |
#       c
version: 1
links:
  - {from: w, to: n, capacity: 100}
  - {from: n, to: e, capacity: 100}
  - {from: w, to: s, capacity: 100}
  - {from: s, to: t, capacity: 100}
  - {from: t, to: e, capacity: 100}
hosts:
  - {name: a, at: w}
  - {name: b, at: e}
  - {name: c, at: s}
compute:
  - {name: north, at: n, capacity: 3}
  - {name: south, at: t, capacity: 20}
functions: {firewall: {stateful: true}, inspect: {stateful: true}, count: {}}
classes:
  - {name: web, match: {protocol: tcp, dst_port: 80}, carry: bulk, rate: 1, symmetric: true, chain: [{function: firewall, work: 1}]}
  - {name: datagrams, match: {protocol: udp, dst_port: 5004}, carry: bulk, rate: 1, symmetric: true, chain: [{function: firewall, work: 1}]}
  - {name: one-way, match: {protocol: tcp, dst_port: 81}, carry: bulk, rate: 1, chain: [{function: inspect, work: 1}]}
  - {name: stateless, match: {protocol: udp, dst_port: 5005}, carry: bulk, rate: 1, chain: [{function: count, work: 0.1}]}
controller: {replan_interval: 0, lldp_interval: 1, stats_interval: 0.5, audit_interval: 2}
