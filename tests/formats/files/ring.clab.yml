name: ring
topology:
  defaults: {kind: linux}
  nodes:
    r1: {image: frr}
    r2:
    r3:
  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
      labels: {bandwidth: 10G, delay: 3ms}
    - endpoints: ["r2:eth2", "r1:eth2"]
    - type: veth
      endpoints:
        - {node: r2, interface: eth3}
        - {node: r3, interface: eth1}
    - endpoints: ["r3:eth2", "host:r3-eth2"]
    - {type: macvlan, endpoint: {node: r1, interface: eth9}, host-interface: enp0s3}
