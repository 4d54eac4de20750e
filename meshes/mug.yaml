# A mug, with u = 0 at one point of its outer surface.
title: Mug
generated:
  dirichlet: ["point:-0.354,0.575,0.354"]
  view: [-0.25, 0.6, 1]
scanned:
  credit: The mug of MuJoCo, by DeepMind, Apache-2.0.
  url: https://raw.githubusercontent.com/google-deepmind/mujoco/a7255075b003506ff5f34b512d88e02df12a73c6/model/mug/mug.obj
  sha256: 656bfc987a038c90417ec98c671ab481e6a3ebe35a17d3b92e2ec0ee9593eb19
  dirichlet: ["point:-4.46927,3.334346,0"]
  view: [-0.8, 0.6, 1]
