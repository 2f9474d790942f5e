# The network of city-stand-in, with 8 made-up pairs for the online experiment of Mei et al. A rate of 510 is the long-run
# mean of the paper's workload: two flows a minute, of 85 each, that last three minutes.
version: 1
description: A stand-in for the paper's online experiment
switches:
  A1: {position: [0, 0]}
  A2: {position: [0, 1]}
  A3: {position: [0, 2]}
  A4: {position: [0, 3]}
  A5: {position: [0, 4]}
  A6: {position: [0, 5]}
  A7: {position: [0, 6]}
  A8: {position: [0, 7]}
  A9: {position: [0, 8]}
  A10: {position: [0, 9]}
  B1: {position: [2, 0]}
  B2: {position: [2, 1]}
  B3: {position: [2, 2]}
  B4: {position: [2, 3]}
  B5: {position: [2, 4]}
  B6: {position: [2, 5]}
  B7: {position: [2, 6]}
  B8: {position: [2, 7]}
  B9: {position: [2, 8]}
  B10: {position: [2, 9]}
  C1: {position: [4, 0]}
  C2: {position: [4, 1]}
  C3: {position: [4, 2]}
  C4: {position: [4, 3]}
  C5: {position: [4, 4]}
  C6: {position: [4, 5]}
  C7: {position: [4, 6]}
  C8: {position: [4, 7]}
  C9: {position: [4, 8]}
  C10: {position: [4, 9]}
  D1: {position: [6, 0]}
  D2: {position: [6, 1]}
  D3: {position: [6, 2]}
  D4: {position: [6, 3]}
  D5: {position: [6, 4]}
  D6: {position: [6, 5]}
  D7: {position: [6, 6]}
  D8: {position: [6, 7]}
  D9: {position: [6, 8]}
  D10: {position: [6, 9]}
links:
- {from: A1, to: B1, capacity: 550}
- {from: A1, to: A2, capacity: 550}
- {from: A2, to: B2, capacity: 550}
- {from: A2, to: A3, capacity: 550}
- {from: A3, to: B3, capacity: 550}
- {from: A3, to: A4, capacity: 550}
- {from: A4, to: B4, capacity: 550}
- {from: A4, to: A5, capacity: 550}
- {from: A5, to: B5, capacity: 550}
- {from: A5, to: A6, capacity: 550}
- {from: A6, to: B6, capacity: 550}
- {from: A6, to: A7, capacity: 550}
- {from: A7, to: B7, capacity: 550}
- {from: A7, to: A8, capacity: 550}
- {from: A8, to: B8, capacity: 550}
- {from: A8, to: A9, capacity: 550}
- {from: A9, to: B9, capacity: 550}
- {from: A9, to: A10, capacity: 550}
- {from: A10, to: B10, capacity: 550}
- {from: B1, to: C1, capacity: 550}
- {from: B1, to: B2, capacity: 550}
- {from: B2, to: C2, capacity: 550}
- {from: B2, to: B3, capacity: 550}
- {from: B3, to: C3, capacity: 550}
- {from: B3, to: B4, capacity: 550}
- {from: B4, to: C4, capacity: 550}
- {from: B4, to: B5, capacity: 550}
- {from: B5, to: C5, capacity: 550}
- {from: B5, to: B6, capacity: 550}
- {from: B6, to: C6, capacity: 550}
- {from: B6, to: B7, capacity: 550}
- {from: B7, to: C7, capacity: 550}
- {from: B7, to: B8, capacity: 550}
- {from: B8, to: C8, capacity: 550}
- {from: B8, to: B9, capacity: 550}
- {from: B9, to: C9, capacity: 550}
- {from: B9, to: B10, capacity: 550}
- {from: B10, to: C10, capacity: 550}
- {from: C1, to: D1, capacity: 550}
- {from: C1, to: C2, capacity: 550}
- {from: C2, to: D2, capacity: 550}
- {from: C2, to: C3, capacity: 550}
- {from: C3, to: D3, capacity: 550}
- {from: C3, to: C4, capacity: 550}
- {from: C4, to: D4, capacity: 550}
- {from: C4, to: C5, capacity: 550}
- {from: C5, to: D5, capacity: 550}
- {from: C5, to: C6, capacity: 550}
- {from: C6, to: D6, capacity: 550}
- {from: C6, to: C7, capacity: 550}
- {from: C7, to: D7, capacity: 550}
- {from: C7, to: C8, capacity: 550}
- {from: C8, to: D8, capacity: 550}
- {from: C8, to: C9, capacity: 550}
- {from: C9, to: D9, capacity: 550}
- {from: C9, to: C10, capacity: 550}
- {from: C10, to: D10, capacity: 550}
- {from: D1, to: D2, capacity: 550}
- {from: D2, to: D3, capacity: 550}
- {from: D3, to: D4, capacity: 550}
- {from: D4, to: D5, capacity: 550}
- {from: D5, to: D6, capacity: 550}
- {from: D6, to: D7, capacity: 550}
- {from: D7, to: D8, capacity: 550}
- {from: D8, to: D9, capacity: 550}
- {from: D9, to: D10, capacity: 550}
compute:
- {name: edge-A2, at: A2, capacity: 300}
- {name: edge-A7, at: A7, capacity: 300}
- {name: edge-A9, at: A9, capacity: 300}
- {name: edge-B4, at: B4, capacity: 300}
- {name: edge-B5, at: B5, capacity: 300}
- {name: edge-B7, at: B7, capacity: 300}
- {name: edge-C1, at: C1, capacity: 300}
- {name: edge-C2, at: C2, capacity: 300}
- {name: edge-C3, at: C3, capacity: 300}
- {name: edge-C8, at: C8, capacity: 300}
- {name: edge-D1, at: D1, capacity: 300}
- {name: edge-D5, at: D5, capacity: 300}
- {name: edge-D6, at: D6, capacity: 300}
- {name: edge-D9, at: D9, capacity: 300}
demands:
- {name: pair1, from: A8, to: B5, rate: 510, chain: [{function: analyze, work: 510, divisible: true}]}
- {name: pair2, from: C4, to: B1, rate: 510, chain: [{function: analyze, work: 510, divisible: true}]}
- {name: pair3, from: C2, to: C8, rate: 510, chain: [{function: analyze, work: 510, divisible: true}]}
- {name: pair4, from: A4, to: A7, rate: 510, chain: [{function: analyze, work: 510, divisible: true}]}
- {name: pair5, from: A10, to: B5, rate: 510, chain: [{function: analyze, work: 510, divisible: true}]}
- {name: pair6, from: A3, to: D7, rate: 510, chain: [{function: analyze, work: 510, divisible: true}]}
- {name: pair7, from: D5, to: D9, rate: 510, chain: [{function: analyze, work: 510, divisible: true}]}
- {name: pair8, from: A5, to: A2, rate: 510, chain: [{function: analyze, work: 510, divisible: true}]}
