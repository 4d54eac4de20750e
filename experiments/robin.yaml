title: The first eigenvalue under a Robin condition
vary:
  domain: [disk, square]
  robin: [0.01, 0.1, 1, 10, 100, 10000, null] # Without one, the boundary is Dirichlet.
p: [1.5, 3, 10]
refine: 2
tol: 1e-3
reduced: {p: 3, vary: {robin: [0.1, 10, null]}}
figures:
  eigenvalues: {x: robin, y: eigenvalue, curves: [domain, p], where: {robin: [0.01, 0.1, 1, 10, 100, 10000]}}
