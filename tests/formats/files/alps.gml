graph [
  label "Alps"
  node [
    id 0
    label "Zürich"
    Longitude 8.54
    Latitude 47.38
  ]
  node [
    id 1
    label "Gen&#232;ve"
    Longitude 6.14
    Latitude 46.2
  ]
  node [
    id 2
    label "Bern"
    Longitude 7.45
    Latitude 46.95
  ]
  node [
    id 3
    label "St.Gallen-Ost"
    Longitude 9.38
    Latitude 47.42
  ]
  edge [
    source 0
    target 2
    LinkSpeedRaw 10000000000.0
  ]
  edge [
    source 2
    target 1
    LinkSpeedRaw 2488320000.0
  ]
  edge [
    source 0
    target 3
    LinkSpeedRaw 155500000.0
  ]
  edge [
    source 0
    target 1
    LinkSpeedRaw 1000000000.0
  ]
]
