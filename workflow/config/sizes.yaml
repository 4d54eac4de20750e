# For each size: the refinement levels of the tables, whose last is the reference (on the interval the exact solution
# is), of the curves in p, and of the check on CG; and the triangles and refinements of each surface.
paper:
  tables:
    interval: [6, 7, 8, 9, 10, 11]
    disk: [3, 4, 5, 6, 7, 8]
    square: [4, 5, 6, 7, 8, 9]
    hemisphere: [3, 4, 5, 6, 7, 8]
  curves: {interval: 11, disk: 8, square: 9, hemisphere: 8, half-torus: 8}
  cg: [4, 5, 6]
  surfaces:
    duck: {triangles: 5344, refine: 0}
    hand: {triangles: 16153, refine: 1}
    mug: {triangles: 30074, refine: 1}
    pig: {triangles: 16818, refine: 0}
reduced:
  tables:
    interval: [6, 7, 8]
    disk: [3, 4, 5, 6]
    square: [4, 5, 6, 7]
    hemisphere: [3, 4, 5, 6]
  curves: {interval: 8, disk: 5, square: 6, hemisphere: 5, half-torus: 4}
  cg: [3]
  surfaces:
    duck: {triangles: 800, refine: 0}
    hand: {triangles: 2000, refine: 0}
    mug: {triangles: 2000, refine: 0}
    pig: {triangles: 2000, refine: 0}
