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
classes:
  - name: video
    match: {protocol: udp, dst_port: 5004}
    rate: 1
    fail_open: true
    chain: [{function: firewall, work: 1}]
controller: {replan_interval: 0, lldp_interval: 1, stats_interval: 1, admission: fit}
