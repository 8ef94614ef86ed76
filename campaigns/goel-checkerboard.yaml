# Two of Goel's bridges between data lines, among cells that differ. `faultsim reproduce` runs it.
name: goel-checkerboard
circuit: 2tg1m
array: 3x2
cells: [[0, 0]]
defects:
  - {kind: bridge, sites: [B11, B14], size: 1}
aggressors: neighbours
sequences: [0, 1, 0w1, 1w0, 0r0, 1r1]
background: checkerboard
