# Every alps.* file holds this network, and every alps-demands.* file these demands.
version: 1
switches:
  Zürich: {position: [8.54, 47.38]}
  Genève: {position: [6.14, 46.2]}
  Bern: {position: [7.45, 46.95]}
  St.Gallen-Ost: {position: [9.38, 47.42]}
links:
  - {from: Zürich, to: Bern, capacity: 10 Gbit/s}
  - {from: Bern, to: Genève, capacity: 2488.32}
  - {from: Zürich, to: St.Gallen-Ost, capacity: 155.5}
  - {from: Zürich, to: Genève, capacity: 1000}
demands:
  - {from: Zürich, to: Genève, rate: 1250.5}
  - {from: Genève, to: St.Gallen-Ost, rate: 12.25}
  - {from: Bern, to: Zürich, rate: 300}
