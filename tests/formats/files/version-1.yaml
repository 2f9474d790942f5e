# Every field of version 1. Stored files must open for ever: add to this file, and never change what is in it.
version: 1
description: Every field of version 1
switches:
  paris: {dpid: 7, position: [2.35, 48.86]}
  lyon: {dpid: "0x10"}
  nice:
links:
  - {from: paris, to: lyon, capacity: 2.5 Gbit/s}
  - {from: paris, to: lyon, capacity: 100}
  - {from: lyon, to: nice, capacity: 500k, directed: true}
  - {from: nice, to: paris, capacity: 10, latency: 4500 us}
hosts:
  - {name: camera, at: paris, ip: 10.0.0.1, port: 7}
  - {at: nice}
  - {name: phone, at: nice, ip: "fd00::1", vlan: 10}
compute:
  - name: edge1
    at: lyon
    ip: 10.0.0.101
    port: 3
    capacity: 80
    functions: [firewall, transcode]
    max_utilization: 0.9
    bandwidth: 1G
  - {name: box2, at: paris, capacity: {firewall: 20}}
  - {name: ids, at: lyon, ports: [21, 22], capacity: 40, functions: [firewall]}
functions:
  firewall: {stateful: true, tag: 4}
  infer: {address: 10.0.0.200}
  nat: {rewrites: source}
classes:
  - name: video
    match: {protocol: udp, src: 10.0.0.0/24, dst: 10.0.1.9, src_port: 4000, dst_port: 5004}
    rate: 4
    duration: 90
    chain: [{function: transcode, work: 8, scale: 0.5}]
    symmetric: true
    fail_open: true
    police: true
    max_latency: 30 ms
    priority: 5
  - {name: voice, match: {protocol: icmpv6, dst: "fd00::/64", vlan: 10}, rate: 1, carry: bulk}
demands:
  - name: feed
    from: paris
    to: lyon
    rate: 8
    ordered: false
    split: 2
    match: {protocol: 47}
    chain:
      - {function: firewall, work: 4, divisible: true}
  - {name: call, from: nice, to: paris, rate: 1, max_latency: 20 ms, priority: -1}
controller:
  admission: fit
  protect: true
  price_slot: 5
  idle_timeout: 20
  lend_after: 7
  affinity_timeout: 600
  refusal_timeout: 3
  replan_interval: 60
  replan_algorithm: sr-search
  replan_time_limit: 15
  replan_apply: manual
  replan_margin: 0.1
  replan_max_moves: 25
  provision_headroom: 0.5
  stats_interval: 2
  audit_interval: 45
  lldp_interval: 1
  probe_interval: 0.25
  packet_in_rate: 500
  flood_rate: 300
  host_interval: 2
  max_flows: 1000
  max_hosts_per_port: 16
  default_capacity: 10G
