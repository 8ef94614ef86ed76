# Two of Goel's bridges in the paper's own 2x2 array, which has no third row to operate on.
# `faultsim reproduce` runs it.
name: goel-2x2
circuit: 2tg1m
array: 2x2
cells: [[0, 0]]
defects:
  - {kind: bridge, sites: [B1, B4], size: 1}
aggressors: neighbours
sequences: [0, 1, 0w1, 1w0, 0r0, 1r1]
background: [solid-0, solid-1]
