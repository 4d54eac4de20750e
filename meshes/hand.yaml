# A hand, with u = 0 at the wrist.
title: Hand
generated:
  view: [0.15, -0.25, 1]
scanned:
  credit: Max Planck Society via SMPL, modified in odedstein-meshes, CC BY 4.0.
  url: https://raw.githubusercontent.com/odedstein/meshes/835213277571d625722d25880c9c3010c6f45a5a/objects/hand/hand_closed.obj
  sha256: cb2fb353cca21db7b9dcdef96e3fc01dc42489c24b69c64c1ea0a0741d16edc4
  keep: 0,1,0,0.05
  view: [0.15, -0.25, 1]
