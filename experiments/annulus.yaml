title: An annulus whose hole moves outwards
domain: {python: "shapes.py:annulus"}
vary:
  offset: [0, 0.2, 0.4, 0.6]
p: [1.5, 3, 10, .inf]
tol: 1e-4
tables:
  roots: {rows: offset, columns: p, value: root}
figures:
  roots: {x: offset, y: root, curves: p}
  shapes: {show: u, rows: p, columns: offset}
reference: annulus.csv
reduced: {tol: 1e-2, p: [1.5, 3], vary: {offset: [0, 0.4]}}
