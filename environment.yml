# The environment that ./run builds. To keep it yourself, create and activate it, and run workflow/envs/finish.sh.
# That compiles Firedrake, which has no conda package, from the pin in workflow/envs/compiled.txt.
# The source build on Debian takes its pins from here too. See docs/install.md.
name: plapeig
channels:
  - conda-forge
dependencies:
  - python=3.13.16
  - pip=26.2.1
  - setuptools=84.0.0
  - numpy=2.4.6

  # The solver, and the libraries that its numbers depend on
  - petsc=3.26.0=real_*
  - slepc=3.26.0=real_*
  - petsc4py=3.26.0
  - slepc4py=3.26.0
  - libblas=3.11.0=*openblas
  - libopenblas=0.3.34
  - libcholmod=5.3.1
  - mumps-mpi=5.8.2
  - hypre=3.2.0
  - openmpi=5.0.11
  - mpi4py=4.1.2
  - hdf5=2.2.0=mpi_openmpi_*

  # Firedrake compiles its kernels as it runs. GCC 15 vectorises some of them wrongly
  - gcc=14.3.0
  - gxx=14.3.0
  - gfortran=14.3.0
  - conda-gcc-specs=14.3.0
  - cmake=4.4.4
  - ninja=1.13.2
  - pkg-config=0.29.2

  # Pictures without a display. Mesa 26 has no OSMesa
  - mesalib=25.0.5

  # What is compiled then runs on any glibc from 2.28 on. Leave this line out on any other platform
  - sysroot_linux-64=2.28

  - pip:
      - --constraint workflow/envs/constraints.txt

      # What Firedrake is compiled with
      - cython==3.3.2
      - firedrake-rtree==2026.3.0
      - petsctools==2026.1
      - pkgconfig==1.6.0
      - pybind11==3.1.0
      - rtree==1.4.1
      - scikit-build-core==1.2.1

      # What plapeig imports
      - charset-normalizer==3.5.3
      - ezdxf==1.4.5
      - jinja2==3.1.6
      - jsonschema==4.26.0
      - matplotlib==3.11.2
      - meshio==5.3.5
      - netgen-mesher==6.2.2608; sys_platform != "linux" or platform_machine != "aarch64"
      - pandas==3.1.2
      - pillow==13.0.0
      - pooch==1.9.0
      - psutil==7.2.2
      - pyvista==0.49.3
      - pyyaml==6.0.5
      - resvg-py==0.5.0
      - scipy==1.17.1
      - shapely==2.2.0
      - snakemake==9.27.2
      - snakemake-executor-plugin-slurm==2.8.0
      - svgelements==1.9.6
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - trimesh==5.2.5
      - vtk==9.7.2

      # The manual
      - furo==2025.12.19
      - myst-parser==5.2.1
      - sphinx==9.2.0
      - ziamath==0.13

      # Tests and checks
      - hatchling==1.33.0
      - hypothesis==6.177.1
      - import-linter==2.18
      - ipykernel==7.4.0
      - mypy==2.5.0
      - nbclient==0.11.0
      - pytest==9.2.0
      - pytest-xdist==3.9.0
      - ruff==0.17.8
      - snakefmt==2.1.0
# finish.sh sets these too, since older versions of mamba ignore them.
variables:
  # PyOP2 knows GCC only by these names.
  OMPI_CC: gcc
  OMPI_CXX: g++
  # Packages under ~/.local would hide the pinned ones.
  PYTHONNOUSERSITE: "1"
