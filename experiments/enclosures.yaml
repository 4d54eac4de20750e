# Each name starts with that of its domain, up to the comma. The `extended` target takes these as the true values.
title: Proved intervals for the first eigenvalue
vary:
  domain:
    square: &square {builtin: square, refine: 2, p: [3, 10], tol: 1e-4}
    square, large p: {<<: *square, p: [50, 100], tol: 2e-3}
    triangle: &triangle {polygon: [[0, 0], [3.4641016151377544, 0], [1.7320508075688772, 3]], p: [3, 10], tol: 1e-4}
    triangle, large p: {<<: *triangle, p: [50, 100], tol: 2e-3}
    L-shape: &L {polygon: [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], p: [3, 10], tol: 1e-4}
    L-shape, large p: {<<: *L, p: [50, 100], tol: 2e-3}
    drum 1: {file: drum1.json, p: [1.5, 3], tol: 1e-3}
    drum 2: {file: drum2.json, p: [1.5, 3], tol: 1e-3}
certify: true
tables:
  intervals: {value: eigenvalue_interval}
figures: {}
reduced:
  vary:
    domain:
      square: {<<: *square, p: 3, tol: 1e-3}
      triangle: {<<: *triangle, p: 3, tol: 1e-3}
      L-shape: {<<: *L, p: 3, tol: 1e-3}
