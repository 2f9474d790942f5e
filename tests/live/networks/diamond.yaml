# Two ways from a to d, with a compute host on each, and a third host that is further off.
#
#        b
#     a  |  d --- e
#        c
version: 1
links:
  - {from: a, to: b, capacity: 100}
  - {from: a, to: c, capacity: 100}
  - {from: b, to: c, capacity: 100}
  - {from: b, to: d, capacity: 100}
  - {from: c, to: d, capacity: 100}
  - {from: d, to: e, capacity: 100}
hosts:
  - {name: alice, at: a}
  - {name: bob, at: d}
compute:
  - {name: north, at: b, capacity: 1000, functions: [inspect]}
  - {name: south, at: c, capacity: 1000, functions: [inspect]}
  - {name: far, at: e, capacity: 1000, functions: [archive]}
classes:
  - {name: guarded, match: {protocol: udp, dst_port: 5000}, rate: 1, chain: [{function: inspect, work: 1}]}
  - name: relaxed
    match: {protocol: udp, dst_port: 5001}
    rate: 1
    fail_open: true
    chain: [{function: inspect, work: 1}]
  - {name: archived, match: {protocol: udp, dst_port: 5002}, rate: 1, chain: [{function: archive, work: 1}]}
controller: {replan_interval: 0, audit_interval: 1}
