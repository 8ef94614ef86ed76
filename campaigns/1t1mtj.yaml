# The centre cell of a 3x3 STT-MRAM array, under the eight static sequences: the four defects of its
# tunnel junction, an open in each of its contacts, and a bridge across each of its two parts.
# All 39 opens, bridges and shorts at their default sizes take about 25 times as long.
name: 1t1mtj
circuit: 1t1mtj
array: {rows: 3, columns: 3}
cells: [[1, 1]]
defects:
  - {kind: pinhole, size: {from: 0.1%, to: 10%, points: 11}}
  - {kind: saf-flip, size: {from: 0, to: 1, points: 5}}
  - {kind: intermediate-state, size: {from: 0, to: 1, points: 6}}
  - {kind: back-hopping, size: {from: 0.2, to: 0.6, points: 5}}
  - {kind: open, sites: [bl, wl, sl], size: {from: 100, to: 100meg, points: 19}}
  - {kind: bridge, sites: [bl-int, sl-int], size: {from: 100, to: 100meg, points: 19}}
sequences: {operations: 1}
seed: 1
