title: From the Cheeger constant at p = 1 to the inradius at p = ∞
vary:
  domain:
    disk: {builtin: disk, refine: 2}
    square: {builtin: square, refine: 2}
    L-shape: {polygon: [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], size: 0.4}
    hemisphere: {builtin: hemisphere, refine: 2}
p: [1, 1.05, 1.1, 1.2, 1.5, 2, 3, 5, 10, 25, 100, .inf]
tol: 1e-2
tables:
  roots: {rows: p, columns: domain, value: root}
figures:
  roots: {x: p, y: root, curves: domain}
reduced: {p: [1, 1.05, 1.5, 3, 10, .inf], tol: 3e-2}
