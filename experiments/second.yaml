title: The second Dirichlet eigenvalue
vary:
  domain: [disk, square]
p: [1.2, 1.5, 2, 3, 5, 10, 20, 50]
index: 2
refine: 2
tol: 1e-2
tables:
  eigenvalues: {rows: p, columns: domain, value: [eigenvalue, root]}
figures:
  roots: {x: p, y: root, curves: domain}
  shapes: {show: u, rows: domain, columns: p}
reduced: {p: [2, 3, 6]}
