# The shortest way round the link from a to b is too thin for the demand. A longer one has room.
version: 1
links:
  - {from: a, to: b, capacity: 2}
  - {from: a, to: t, capacity: 0.1}
  - {from: t, to: b, capacity: 0.1}
  - {from: a, to: x, capacity: 2}
  - {from: x, to: y, capacity: 2}
  - {from: y, to: b, capacity: 2}
hosts:
  - {name: alice, at: a, ip: 10.0.0.1}
  - {name: bob, at: b, ip: 10.0.0.2}
demands:
  - {name: feed, from: a, to: b, rate: 0.8, match: {protocol: udp, dst: 10.0.0.2}}
controller: {replan_interval: 0}
