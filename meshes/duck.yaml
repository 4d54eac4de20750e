# Half of a duck-shaped swimming ring, with u = 0 along its plane of symmetry.
title: Duck
generated:
  view: [0.55, 0.6, 1]
  mirror: true
scanned:
  credit: '"Bob" by Keenan Crane, CC0. It is the duck of the paper.'
  url: https://raw.githubusercontent.com/NVlabs/nvdiffrec/a3e73909a01887c8a135235ff860dd23a045cc1b/data/bob/bob_tri.obj
  sha256: 2b15031b59c79c5e48a68dba17a13ec081bc62e359fb808a768312a6f41be406
  keep: 0,0,1,0
  view: [-0.55, 0.6, 1]
  mirror: true
