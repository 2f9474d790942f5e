# Senders on a, and two compute hosts beside them. Tests add more senders.
version: 1
links:
  - {from: a, to: b, capacity: 100}
hosts:
  - {name: alice, at: a}
  - {name: bob, at: b}
compute:
  - {name: gate, at: a, capacity: 1000, functions: [inspect]}
  - {name: spare, at: a, capacity: 1000, functions: [archive]}
classes:
  - {name: web, match: {protocol: tcp, dst_port: 80}, rate: 1, chain: &inspect [{function: inspect, work: 1}]}
  - {name: sensor, match: {protocol: udp, dst_port: 5000}, rate: 0.001, chain: [{function: inspect, work: 0.001}]}
  - {name: signalling, match: {protocol: sctp, dst_port: 2905}, rate: 1, chain: *inspect}
  - {name: like-probes, match: {protocol: udp, dst_port: 50505}, rate: 1, chain: *inspect}
  - {name: archived, match: {protocol: udp, dst_port: 5002}, rate: 1, chain: [{function: archive, work: 1}]}
  - {name: policed, match: {protocol: udp, dst_port: 5005}, rate: 0.3, police: true}
controller: {idle_timeout: 2, replan_interval: 0, stats_interval: 0.5, lldp_interval: 0.5}
