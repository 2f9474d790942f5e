#  a - w --- n - f0
#      |     |
# f1 - s --- e - b
version: 1
links:
  - {from: w, to: n, capacity: 100}
  - {from: n, to: e, capacity: 100}
  - {from: e, to: s, capacity: 100}
  - {from: s, to: w, capacity: 100}
hosts:
  - {name: a, at: w}
  - {name: b, at: e}
compute:
  - {name: f0, at: n, capacity: 80}
  - {name: f1, at: s, capacity: 80}
functions: {firewall: {stateful: true}}
classes:
  - {name: web, match: {protocol: tcp, dst_port: 80}, rate: 5, symmetric: true, chain: [{function: firewall, work: 2}]}
  - {name: one-way, match: {protocol: tcp, dst_port: 81}, rate: 5, chain: [{function: count, work: 2}]}
controller: {replan_interval: 0, idle_timeout: 600, audit_interval: 1}
