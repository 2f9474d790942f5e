# Two ways from a to d of different size, each with a compute host, and a host that only a detour reaches.
version: 1
links:
  - {from: a, to: b, capacity: 100}
  - {from: b, to: d, capacity: 100}
  - {from: a, to: c, capacity: 80}
  - {from: c, to: d, capacity: 80}
  - {from: d, to: e, capacity: 100}
hosts:
  - {name: alice, at: a, ip: 10.0.0.1}
  - {name: bob, at: d, ip: 10.0.0.2}
  - {name: carol, at: d, ip: 10.0.0.3}
compute:
  - {name: north, at: b, capacity: 1000, functions: [inspect, remember, forget]}
  - {name: south, at: c, capacity: 1000, functions: [inspect]}
  - {name: far, at: e, capacity: 1000, functions: [remember, forget]}
functions:
  remember: {stateful: true}
classes:
  - {name: stateful, match: {protocol: udp, dst_port: 5000}, rate: 1, chain: [{function: remember, work: 1}]}
  - {name: stateless, match: {protocol: udp, dst_port: 5001}, rate: 1, chain: [{function: forget, work: 1}]}
controller: {replan_interval: 0}
