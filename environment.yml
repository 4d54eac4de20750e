# What conda can supply: Python, and the tools that plan the study, make meshes, and read and draw stored results.
#
# It cannot supply the solver. There is no conda package of Firedrake, pip's needs a PETSc that was configured for it,
# and conda's MPI and HDF5 can clash with the ones that PETSc links. ./run builds firedrake==2026.10.0, with PETSc,
# SLEPc and petsc4py, from the pins in workflow/envs/compiled.txt, and does not use this file.
name: plapeig
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - ezdxf==1.4.5
      - h5py==3.16.0
      - jinja2==3.1.6
      - jsonschema==4.26.0
      - matplotlib==3.11.2
      - meshio==5.3.5
      - netgen-mesher==6.2.2608
      - pandas==3.1.2
      - pillow==13.0.0
      - plyfile==1.1.5
      - pooch==1.9.0
      - psutil==7.2.2
      - pyvista==0.49.3
      - pyyaml==6.0.5
      - scipy==1.17.1
      - shapely==2.2.0
      - snakemake==9.27.2
      - snakemake-executor-plugin-slurm==2.8.0
      - svgelements==1.9.6
      - tqdm==4.70.2
      - trimesh==5.2.5
      - vtk==9.7.2
      - hatchling==1.33.0
      - hypothesis==6.177.1
      - import-linter==2.18
      - ipykernel==7.4.0
      - mypy==2.5.0
      - nbclient==0.11.0
      - pytest==9.2.0
      - ruff==0.17.8
      - snakefmt==2.1.0
