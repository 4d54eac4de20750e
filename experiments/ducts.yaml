# A power-law fluid of index n = p − 1 under a unit pressure gradient. With f = 1, the energy equals the flow rate ∫u.
title: The flow rate of a power-law fluid in elliptic ducts of equal area
command: poisson
domain: {python: "shapes.py:ellipse"}
vary:
  aspect: [1, 1.5, 2, 3, 4]
p: [1.5, 2, 3]
tol: 1e-5
tables:
  flow: {rows: aspect, columns: p, value: energy}
figures:
  flow: {x: aspect, y: energy, curves: p}
  speeds: {show: u, rows: p, columns: aspect, where: {aspect: [1, 2, 4]}}
reference: ducts.csv
reduced: {tol: 1e-3, p: [2, 3], vary: {aspect: [1, 2]}}
