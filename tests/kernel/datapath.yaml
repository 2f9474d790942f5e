# Six switches in a ring. Emulation is slow, so the controller is patient.
version: 1
links:
  - {from: s1, to: s2, capacity: 100}
  - {from: s2, to: s3, capacity: 100}
  - {from: s3, to: s4, capacity: 100}
  - {from: s4, to: s5, capacity: 100}
  - {from: s5, to: s6, capacity: 100}
  - {from: s6, to: s1, capacity: 100}
hosts:
  - {name: a, at: s1}
  - {name: b, at: s4}
  - {name: c, at: s2}
compute:
  - {name: wall, at: s3, capacity: 99, functions: [firewall]}
  - {name: codec, at: s5, capacity: 99, functions: [transcode]}
classes:
  - name: video
    match: {protocol: udp, dst_port: 5004}
    rate: 0.1
    chain: &chain [{function: firewall, work: 1}, {function: transcode, work: 1}]
  - {name: web, match: {protocol: tcp, dst_port: 80}, rate: 0.1, chain: *chain}
  - {name: slow, match: {protocol: udp, dst_port: 5006}, rate: 0.1, police: true}
controller: {admission: fit, probe_interval: 10, lldp_interval: 10, replan_interval: 0, audit_interval: 3600}
