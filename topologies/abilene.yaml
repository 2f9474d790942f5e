# Switches, links and positions are those of the Abilene instance in SNDlib (Orlowski, Pióro, Tomaszewski and
# Wessäly, "SNDlib 1.0: Survivable Network Design Library"). Capacities, hosts and traffic are made up, and small
# enough for a laptop to carry.
version: 1
description: The Abilene backbone, with compute hosts at Sunnyvale and Indianapolis

switches:
  ATLAM5: {dpid: 1, position: [-84.38, 33.75]}
  ATLAng: {dpid: 2, position: [-85.50, 34.50]}
  CHINng: {dpid: 3, position: [-87.62, 41.83]}
  DNVRng: {dpid: 4, position: [-105.00, 40.75]}
  HSTNng: {dpid: 5, position: [-95.52, 29.77]}
  IPLSng: {dpid: 6, position: [-86.16, 39.78]}
  KSCYng: {dpid: 7, position: [-96.60, 38.96]}
  LOSAng: {dpid: 8, position: [-118.25, 34.05]}
  NYCMng: {dpid: 9, position: [-73.97, 40.78]}
  SNVAng: {dpid: 10, position: [-122.03, 37.39]}
  STTLng: {dpid: 11, position: [-122.30, 47.60]}
  WASHng: {dpid: 12, position: [-77.03, 38.90]}

links:
  - {from: ATLAM5, to: ATLAng, capacity: 100}
  - {from: ATLAng, to: HSTNng, capacity: 100}
  - {from: ATLAng, to: IPLSng, capacity: 100}
  - {from: ATLAng, to: WASHng, capacity: 100}
  - {from: CHINng, to: IPLSng, capacity: 100}
  - {from: CHINng, to: NYCMng, capacity: 100}
  - {from: DNVRng, to: KSCYng, capacity: 100}
  - {from: DNVRng, to: SNVAng, capacity: 100}
  - {from: DNVRng, to: STTLng, capacity: 100}
  - {from: HSTNng, to: KSCYng, capacity: 100}
  - {from: HSTNng, to: LOSAng, capacity: 100}
  - {from: IPLSng, to: KSCYng, capacity: 100}
  - {from: LOSAng, to: SNVAng, capacity: 100}
  - {from: NYCMng, to: WASHng, capacity: 100}
  - {from: SNVAng, to: STTLng, capacity: 100}

hosts:
  - {name: atlanta-m5, at: ATLAM5, ip: 10.0.0.1}
  - {name: atlanta, at: ATLAng, ip: 10.0.0.2}
  - {name: chicago, at: CHINng, ip: 10.0.0.3}
  - {name: denver, at: DNVRng, ip: 10.0.0.4}
  - {name: houston, at: HSTNng, ip: 10.0.0.5}
  - {name: indianapolis, at: IPLSng, ip: 10.0.0.6}
  - {name: kansascity, at: KSCYng, ip: 10.0.0.7}
  - {name: losangeles, at: LOSAng, ip: 10.0.0.8}
  - {name: newyork, at: NYCMng, ip: 10.0.0.9}
  - {name: sunnyvale, at: SNVAng, ip: 10.0.0.10}
  - {name: seattle, at: STTLng, ip: 10.0.0.11}
  - {name: washington, at: WASHng, ip: 10.0.0.12}

compute:
  - {name: west, at: SNVAng, ip: 10.0.0.101, capacity: 100}
  - {name: east, at: IPLSng, ip: 10.0.0.102, capacity: 100}

functions:
  firewall: {tag: 0}
  transcode: {tag: 1}
  analyze: {tag: 2}

classes:
  - name: web
    match: {protocol: tcp, dst_port: 80}
    rate: 5
    chain: [{function: firewall, work: 2}]
  - name: telnet
    match: {protocol: tcp, dst_port: 23}
    rate: 0.1
    chain: [{function: firewall, work: 1}]
  - name: video
    match: {protocol: udp, dst_port: 5004}
    rate: 4
    chain: [{function: firewall, work: 2}, {function: transcode, work: 6, scale: 0.5}]
  - name: analytics  # One flow fills a compute host.
    match: {protocol: udp, dst_port: 7000}
    rate: 2
    chain: [{function: analyze, work: 85}]

# These have no `match`, so they are for `rinp plan`: the controller does not carry them.
demands:
  - name: broadcast
    from: LOSAng
    to: NYCMng
    rate: 40
    chain: [{function: firewall, work: 20}, {function: transcode, work: 50, scale: 0.5}]
  - {name: telescope, from: STTLng, to: ATLAng, rate: 30, chain: [{function: analyze, work: 45}]}
  - {name: campus, from: CHINng, to: HSTNng, rate: 25, chain: [{function: firewall, work: 15}]}
  - {name: trading, from: NYCMng, to: DNVRng, rate: 20, chain: [{function: analyze, work: 40}]}
  - {name: backup, from: SNVAng, to: WASHng, rate: 50}
