# The `extended` target compares these with the true values. Each name starts with that of its domain, up to the comma.
title: Adaptive solves whose true value is known or enclosed
vary:
  domain:
    interval, below 2: {builtin: interval, refine: 2, p: [1.1, 1.2, 1.5, 1.7], tol: 1e-4}
    disk, below 2: {builtin: disk, refine: 2, p: [1.1, 1.2, 1.5, 1.7], tol: 1e-4}
    hemisphere, below 2: {builtin: hemisphere, refine: 2, p: [1.1, 1.2, 1.5, 1.7], tol: 1e-4}
    interval, near 1: {builtin: interval, refine: 2, p: [1.01, 1.02, 1.05], tol: 1e-2}
    disk, near 1: {builtin: disk, refine: 2, p: [1.01, 1.02, 1.05], tol: 1e-2}
    hemisphere, near 1: {builtin: hemisphere, refine: 2, p: [1.01, 1.02, 1.05], tol: 1e-2}
    interval, above 2: {builtin: interval, refine: 2, p: [3, 100], tol: 1e-6}
    disk, above 2: {builtin: disk, refine: 2, p: [3, 10], tol: 1e-5}
    hemisphere, above 2: {builtin: hemisphere, refine: 2, p: [3, 100], tol: 1e-4}
    half-torus, above 2: {builtin: half-torus, refine: 2, p: [10, 100], tol: 1e-4}
    square, linear: {builtin: square, refine: 2, p: 2, tol: 1e-8}
    square, above 2: {builtin: square, refine: 2, p: [3, 10], tol: 1e-3}
    square, large p: {builtin: square, refine: 2, p: [50, 100], tol: 1e-2}
    triangle, linear: &triangle {polygon: [[0, 0], [3.4641016151377544, 0], [1.7320508075688772, 3]], size: 0.5, p: 2, tol: 1e-6}
    L-shape, loose: &L {polygon: [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], size: 0.4, p: 2, tol: 1e-3}
    L-shape, tight: {<<: *L, tol: 1e-6}
    triangle, above 2: {<<: *triangle, p: [3, 10], tol: 1e-3}
    triangle, large p: {<<: *triangle, p: [50, 100], tol: 1e-2}
    L-shape, above 2: {<<: *L, p: [3, 10], tol: 1e-3}
    L-shape, large p: {<<: *L, p: [50, 100], tol: 1e-2}
tables:
  eigenvalues: {value: [eigenvalue, error_estimate, dofs]}
figures: {}
reduced:
  vary:
    domain:
      L-shape, linear: {<<: *L, tol: 1e-4}
