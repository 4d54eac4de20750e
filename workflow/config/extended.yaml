# The `extended` target: adaptive solves, beyond the paper.
shapes:
  # Equilateral, with inradius 1.
  triangle: {polygon: [[0, 0], [3.4641016151377544, 0], [1.7320508075688772, 3]], size: 0.5}
  L-shape: {polygon: [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], size: 0.4}
# For each size: the new eigenvalues; the approach to the limit; the tolerances and uniform levels that are compared on
# the disk; and the search for the best polygons. The target's sweeps are files in experiments/.
paper:
  polygons: {p: [3, 10, 50, 100], tol: 1.0e-3}
  limit: {p: [2, 5, 20, 100, 1000], tol: 1.0e-2}
  race: {p: 100, tol: [1.0e-1, 1.0e-3, 1.0e-4], levels: [3, 4, 5, 6, 7, 8]}
  best_polygons: {corners: [5, 6], p: [1.5, 3, 10], starts: 3, tol: 1.0e-5}
reduced:
  polygons: {p: [3], tol: 1.0e-3}
  limit: {p: [2, 10, 30], tol: 1.0e-2}
  race: {p: 10, tol: [1.0e-3, 1.0e-4], levels: [3, 4, 5]}
  best_polygons: {corners: [5], p: [3], starts: 1, tol: 1.0e-4}
