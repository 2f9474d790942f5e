# All that alice and carol send to bob shares one link. The compute host has a narrow port.
version: 1
links:
  - {from: a, to: m, capacity: 200}
  - {from: m, to: b, capacity: 20}
hosts:
  - {name: alice, at: a, ip: 10.0.0.1}
  - {name: bob, at: b, ip: 10.0.0.2}
  - {name: carol, at: a, ip: 10.0.0.3}
compute:
  - {name: box, at: m, ip: 10.0.0.100, capacity: 10, bandwidth: 10}
controller: {replan_interval: 0, admission: fit, lend_after: 0, stats_interval: 1, flood_rate: 10000}
