# Here they must agree, and a tight tolerance costs little.
title: The drums of Gordon, Webb and Wolpert at p = 2
vary:
  domain:
    drum 1: {file: drum1.json}
    drum 2: {file: drum2.json}
size: 0.3
p: 2
count: 8
tol: 1e-8
tables:
  eigenvalues: {rows: index, columns: domain, value: eigenvalue}
figures:
  spectra: {x: index, y: eigenvalue, curves: domain}
reduced: {count: 3, tol: 1e-7}
