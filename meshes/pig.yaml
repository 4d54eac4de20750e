# A pig, with u = 0 at one point of its left ear.
title: Pig
generated:
  dirichlet: ["point:0.77,0.48,-0.3"]
  view: [0.55, 0.35, -1]
scanned:
  title: Cow
  credit: '"Spot" by Keenan Crane, public domain. It is a cow, in place of the pig.'
  url: https://raw.githubusercontent.com/NVlabs/nvdiffrec/a3e73909a01887c8a135235ff860dd23a045cc1b/data/spot/spot.obj
  sha256: 54a49192005e4310dceeb5e5bc6c869fd801998a2cfa930674b60ca00a2fe54d
  dirichlet: ["point:-0.471552,0.708579,-0.199184"]
  view: [-1, 0.35, -0.6]
