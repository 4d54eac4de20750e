# Each is seven right isosceles triangles with legs 1.
title: The drums of Gordon, Webb and Wolpert, away from p = 2
vary:
  domain:
    drum 1: {file: drum1.json}
    drum 2: {file: drum2.json}
size: 0.3
p: [1.5, 2.5, 3, 4]
count: 8
tol: 1e-4
tables:
  eigenvalues: {rows: [p, index], columns: domain, value: eigenvalue}
figures:
  shapes: {show: u, rows: domain, columns: index, where: {p: 3, index: [1, 2, 3, 4]}}
reduced: {p: 3, count: 3, tol: 1e-3}
