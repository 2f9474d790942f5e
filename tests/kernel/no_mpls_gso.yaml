# One link, which labelled TCP crosses on its way to the firewall.
version: 1
links:
  - {from: s1, to: s2, capacity: 100}
hosts:
  - {name: a, at: s1}
  - {name: b, at: s2}
compute:
  - {name: wall, at: s2, capacity: 99, functions: [firewall]}
classes:
  - {name: web, match: {protocol: tcp, dst_port: 80}, rate: 0.1, chain: [{function: firewall, work: 1}]}
controller: {admission: fit, probe_interval: 10, lldp_interval: 10, replan_interval: 0, stats_interval: 1}
