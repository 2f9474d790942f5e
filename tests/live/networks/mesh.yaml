# A mesh with loops, a dead end that routes must turn back from, and a run of parallel links that needs many labels.
#
#     a --- b --- spur
#      \  /  \
#       c --- d === w === x === y === z
version: 1
links:
  - {from: a, to: b, capacity: 100}
  - {from: a, to: c, capacity: 100}
  - {from: b, to: c, capacity: 100}
  - {from: b, to: d, capacity: 100}
  - {from: c, to: d, capacity: 100}
  - {from: b, to: spur, capacity: 100}
  - {from: d, to: w, capacity: 100}
  - {from: d, to: w, capacity: 100}
  - {from: w, to: x, capacity: 100}
  - {from: w, to: x, capacity: 100}
  - {from: x, to: y, capacity: 100}
  - {from: x, to: y, capacity: 100}
  - {from: y, to: z, capacity: 100}
  - {from: y, to: z, capacity: 100}
hosts:
  - {name: alice, at: a}
  - {name: mallory, at: a}
  - {name: bob, at: d}
  - {name: carol, at: d}
  - {name: zoe, at: z}
compute:
  - {name: gate, at: spur, capacity: 1000, functions: [firewall, strict-firewall]}
  - {name: media, at: c, capacity: 1000, functions: [inspect, shrink]}
functions:
  strict-firewall: {stateful: true}
classes:
  - name: ping
    match: {protocol: icmp}
    rate: 0.1
    chain: &two-hosts [{function: firewall, work: 1}, {function: inspect, work: 1}]
  - {name: web, match: {protocol: tcp, dst_port: 80}, rate: 1, chain: *two-hosts}
  - {name: telnet, match: {protocol: tcp, dst_port: 23}, rate: 0.1, chain: *two-hosts}
  - name: secure
    match: {protocol: tcp, dst_port: 443}
    rate: 1
    symmetric: true
    chain: [{function: strict-firewall, work: 1}, {function: inspect, work: 1}]
  - {name: sensor, match: {protocol: udp, dst_port: 5000}, rate: 1, chain: *two-hosts}
  - name: video  # It visits media twice.
    match: {protocol: udp, dst: 10.0.0.4, dst_port: 5004}
    rate: 1
    chain: [{function: inspect, work: 1}, {function: firewall, work: 1}, {function: shrink, work: 1, scale: 0.5}]
  - {name: policed, match: {protocol: udp, dst_port: 5005}, rate: 2, police: true}
  - {name: huge, match: {protocol: udp, dst: 10.0.0.4, dst_port: 5006}, rate: 1, chain: [{function: inspect, work: 2000}]}
controller: {idle_timeout: 2, replan_interval: 0, stats_interval: 0.5, audit_interval: 1, lldp_interval: 1}
