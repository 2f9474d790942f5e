# A stand-in for the VR network of Mei et al., whose data is not public. From the paper: 24 nodes and 56 one-way links,
# each store joined to one compute node, and each compute node to two or three others. Everything else is made up: this
# is seed 0 of rinp.evaluation.vr.
version: 1
switches:
  edge0: {position: [0.844, 0.758]}
  edge1: {position: [0.421, 0.259]}
  edge2: {position: [0.511, 0.405]}
  edge3: {position: [0.784, 0.303]}
  edge4: {position: [0.477, 0.583]}
  edge5: {position: [0.908, 0.505]}
  edge6: {position: [0.282, 0.756]}
  edge7: {position: [0.618, 0.251]}
  store0: {position: [0.91, 0.983]}
  store1: {position: [0.81, 0.902]}
  store2: {position: [0.31, 0.73]}
  store3: {position: [0.899, 0.684]}
  store4: {position: [0.472, 0.101]}
  store5: {position: [0.434, 0.611]}
  store6: {position: [0.913, 0.967]}
  store7: {position: [0.477, 0.865]}
  store8: {position: [0.26, 0.805]}
  store9: {position: [0.549, 0.014]}
  store10: {position: [0.72, 0.399]}
  store11: {position: [0.825, 0.668]}
  store12: {position: [0.001, 0.494]}
  store13: {position: [0.868, 0.244]}
  store14: {position: [0.325, 0.87]}
  store15: {position: [0.191, 0.568]}
links:
- {from: edge0, to: edge5, capacity: 1000}
- {from: edge5, to: edge3, capacity: 1000}
- {from: edge3, to: edge7, capacity: 1000}
- {from: edge7, to: edge2, capacity: 1000}
- {from: edge2, to: edge1, capacity: 1000}
- {from: edge1, to: edge4, capacity: 1000}
- {from: edge4, to: edge6, capacity: 1000}
- {from: edge6, to: edge0, capacity: 1000}
- {from: edge0, to: edge3, capacity: 1000}
- {from: edge1, to: edge7, capacity: 1000}
- {from: edge2, to: edge4, capacity: 1000}
- {from: edge5, to: edge6, capacity: 1000}
- {from: store0, to: edge0, capacity: 1000}
- {from: store1, to: edge0, capacity: 1000}
- {from: store2, to: edge6, capacity: 1000}
- {from: store3, to: edge0, capacity: 1000}
- {from: store4, to: edge1, capacity: 1000}
- {from: store5, to: edge4, capacity: 1000}
- {from: store6, to: edge0, capacity: 1000}
- {from: store7, to: edge6, capacity: 1000}
- {from: store8, to: edge6, capacity: 1000}
- {from: store9, to: edge7, capacity: 1000}
- {from: store10, to: edge3, capacity: 1000}
- {from: store11, to: edge0, capacity: 1000}
- {from: store12, to: edge6, capacity: 1000}
- {from: store13, to: edge3, capacity: 1000}
- {from: store14, to: edge6, capacity: 1000}
- {from: store15, to: edge6, capacity: 1000}
compute:
- {name: gpu-edge0, at: edge0, capacity: 288}
- {name: gpu-edge1, at: edge1, capacity: 210}
- {name: gpu-edge2, at: edge2, capacity: 180}
- {name: gpu-edge3, at: edge3, capacity: 244}
- {name: gpu-edge4, at: edge4, capacity: 157}
- {name: gpu-edge5, at: edge5, capacity: 265}
- {name: gpu-edge6, at: edge6, capacity: 273}
- {name: gpu-edge7, at: edge7, capacity: 282}
demands:
- {name: stream0, from: store0, to: store4, rate: 142, chain: [{function: render, work: 208, divisible: true}]}
- {name: stream1, from: store1, to: store13, rate: 109, chain: [{function: render, work: 103, divisible: true}]}
- {name: stream2, from: store2, to: store1, rate: 80, chain: [{function: render, work: 110, divisible: true}]}
- {name: stream3, from: store3, to: store15, rate: 102, chain: [{function: render, work: 62, divisible: true}]}
- {name: stream4, from: store4, to: store9, rate: 77, chain: [{function: render, work: 93, divisible: true}]}
- {name: stream5, from: store5, to: store9, rate: 82, chain: [{function: render, work: 108, divisible: true}]}
- {name: stream6, from: store6, to: store9, rate: 66, chain: [{function: render, work: 97, divisible: true}]}
- {name: stream7, from: store7, to: store10, rate: 110, chain: [{function: render, work: 120, divisible: true}]}
- {name: stream8, from: store8, to: store7, rate: 51, chain: [{function: render, work: 56, divisible: true}]}
- {name: stream9, from: store9, to: store6, rate: 80, chain: [{function: render, work: 86, divisible: true}]}
- {name: stream10, from: store10, to: store4, rate: 63, chain: [{function: render, work: 43, divisible: true}]}
- {name: stream11, from: store11, to: store2, rate: 44, chain: [{function: render, work: 49, divisible: true}]}
- {name: stream12, from: store12, to: store10, rate: 73, chain: [{function: render, work: 71, divisible: true}]}
- {name: stream13, from: store13, to: store1, rate: 126, chain: [{function: render, work: 158, divisible: true}]}
- {name: stream14, from: store14, to: store15, rate: 59, chain: [{function: render, work: 84, divisible: true}]}
- {name: stream15, from: store15, to: store13, rate: 50, chain: [{function: render, work: 70, divisible: true}]}
