#   a - w --- n - c, wall
#       |     |
# scan - s --- e - b
version: 1
links:
  - {from: w, to: n, capacity: 200}
  - {from: n, to: e, capacity: 200}
  - {from: e, to: s, capacity: 200}
  - {from: s, to: w, capacity: 200}
hosts:
  - {name: a, at: w}
  - {name: b, at: e}
  - {name: c, at: n}
compute:
  - {name: wall, at: n, capacity: 800, functions: [firewall]}
  - {name: scan, at: s, capacity: 800, functions: [inspect]}
functions: {firewall: {stateful: true}, inspect: {}}
classes:
  - {name: web, match: {protocol: tcp, dst_port: 80}, rate: 1, symmetric: true, chain: [{function: firewall, work: 1}]}
  - {name: dns, match: {protocol: udp, dst_port: 53}, rate: 1, symmetric: true, chain: [{function: firewall, work: 1}]}
  - {name: ping, match: {protocol: icmp}, rate: 1, chain: [{function: inspect, work: 1}]}
  - {name: call, match: {protocol: udp, dst_port: 5060, vlan: 10}, rate: 1}
  - name: video
    match: {protocol: udp, dst_port: 5004}
    rate: 1
    chain: [{function: inspect, work: 1}, {function: firewall, work: 1}]
demands:
  - name: feed
    from: w
    to: e
    rate: 20
    match: {protocol: udp, dst_port: 9000}
    chain: [{function: inspect, work: 1}]
controller: {replan_interval: 0, lldp_interval: 1, stats_interval: 1, admission: fit}
