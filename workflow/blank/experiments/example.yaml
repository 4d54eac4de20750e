title: Rectangles of unit area
domain: {python: "shapes.py:rectangle"}
vary:
  aspect: [1, 2, 4]
p: [2, 3]
tol: 1e-3
tables:
  eigenvalues: {rows: aspect, columns: p, value: eigenvalue}
figures:
  roots: {x: aspect, y: root, curves: p}
reduced: {tol: 1e-2, vary: {aspect: [1, 2]}}
