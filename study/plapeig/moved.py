"""Modules that have moved stay importable under their released names, and so do their renamed classes and functions."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# For each package, the modules that came into it from the one above.
_GROUPED = {
    "geometry.mesh": "locate nearby partition polygons raw refine slicing solids topology",
    "geometry.repair": "interfaces joining overlaps",
    "geometry.domain": "adaptive_start builtin level weight",
    "geometry.conditions": "materials",
    "geometry.distance": "geodesic packing ridges",
    "geometry.formats.cad": "exchange",
    "geometry.formats.meshes": "abaqus dolfin gltf gmsh listings off triangle vtk xdmf",
    "geometry.formats.outlines": "dxf maps outline points svg",
    "solver.backend": "arrays lean",
    "solver.fem": "coefficients forms mesh_error quadrature quotient space",
    "solver.newton": "convergence relaxation",
    "solver.shape": "moving sensitivity",
}
_F, _C = "geometry.formats.", "solver.continuation."
# Each old name, and where its contents are now. A module that is not listed went with its package.
MOVED = {f"{new.rpartition('.')[0]}.{name}": f"{new}.{name}" for new in _GROUPED for name in _GROUPED[new].split()} | {
    "analysis": "study.analysis",
    "analysis.sections": "study.sections",
    "analysis.text": "experiments.text",
    "analysis.verdicts": "experiments.verdicts",
    "export": "results.export output",
    "figures": "study.figures pictures",
    "figures.fields": "pictures.fields",
    "figures.render": "pictures.render",
    "figures.single": "pictures.single",
    "figures.style": "pictures.style study.figures.drawing",
    "geometry.cheeger": "solver.limits.cheeger_set",
    "geometry.depth": "geometry.distance.maxima",
    "geometry.dirichlet": "geometry.conditions.selectors",
    "geometry.download": "study.surfaces.download",
    f"{_F}forking": f"{_F}isolation",
    f"{_F}regions": f"{_F}outlines.regions {_F}outlines.linework",
    f"{_F}netgen": f"{_F}from_netgen {_F}meshes.vol {_F}outlines.meshing {_F}cad {_F}isolation",
    f"{_F}surfaces": f"{_F}meshes.surfaces {_F}meshes.off {_F}meshes.ply",
    f"{_F}tagged": f"{_F}elements {_F}meshes.gmsh {_F}meshes.vtk",
    "geometry.limits": "geometry.mesh.memory",
    "geometry.shapes": "study.surfaces.shapes",
    "solver.adaptive.loop": "solver.adaptive.first solver.adaptive.refinement solver.adaptive.reporting",
    "solver.adaptive.rivals": "solver.adaptive.competitors",
    "solver.annealing": f"{_C}homotopy",
    "solver.below_two": "solver.newton",
    "solver.below_two.forms": "solver.fem.smoothed",
    "solver.below_two.iteration": "solver.newton.primal_dual",
    "solver.below_two.stage": f"{_C}smoothing {_C}branch",
    "solver.database": "solver.backend.options",
    "solver.linear": "solver.backend.factorisation solver.fem.modes solver.backend.options",
    "solver.newton.damping": "solver.newton.descent",
    "solver.newton.load": "solver.newton.source",
    "solver.newton.marching": f"{_C}branch",
    "solver.newton.multigrid": "solver.newton.linear",
    "solver.newton.prediction": f"{_C}prediction",
    "solver.saddles.pieces": "solver.saddles.orientation solver.pieces",
    "solver.second": "solver.saddles",
    "solver.second.pieces": "solver.saddles.orientation solver.pieces",
    "solver.second.rooms": "solver.saddles.bounds",
    "solver.second.saddle": "solver.newton.saddle",
    "solver.second.stage": "solver.saddles.branches",
    "solver.slopes": "solver.fem.shape_derivative",
    "solver.stage": f"solver.state solver.newton.convergence {_C}branch",
    "solver.substructuring": "solver.backend.factorisation",
    "store": "output results.eigenpair results.eigenpairs",
    "study.analysis.verdicts": "experiments.verdicts",
    "study.text": "experiments.text",
    "study.warm.server": "study.warm",
    "study.warm.starting": "study.warm",
}
_PACKAGES = ("analysis", "figures", "solver.below_two", "solver.second")
# Modules that have become packages, and where their contents are now.
_SPLIT = {
    "solver.continuation": f"{_C}first {_C}sequencing",
    "solver.newton": f"solver.newton.iteration solver.newton.descent {_C}prediction {_C}branch",
}
_RENAMED = {
    "Annealing": "Homotopy",
    "Depth": "DistanceMaxima",
    "Depths": "Distances",
    "Load": "SourceTerm",
    "Nest": "GridSequence",
    "NewtonStage": "Branch",
    "Pinned": "Bounds",
    "Rules": "Discretisation",
    "Slopes": "ShapeDerivative",
    "in_plain_sight": "euclidean",
    "is_walled_in": "is_euclidean",
    "sketches": "initial_guesses",
    "source": "mass_derivative",
    "with_rivals": "with_competitors",
    "with_rooms": "with_bounds",
}


def homes(name: str) -> list[str]:
    """The new names of a module, without `plapeig.`, or nothing if it has not moved."""
    package, _, module = name.rpartition(".")
    inherited = [f"{MOVED[package].split()[0]}.{module}"] if package in _PACKAGES else []
    return MOVED[name].split() if name in MOVED else inherited


def forwarded(module: str) -> Callable[[str], object]:
    """A `__getattr__` that looks a name up in the module's new homes."""
    old = module.removeprefix("plapeig.")

    def look_up(name: str) -> object:
        # Importing asks a package for each of its modules by name, before it has loaded them.
        if not name.startswith("__") and not (old in _SPLIT and find_spec(f"{module}.{name}")):
            for home in (import_module(f"plapeig.{home}") for home in homes(old) or _SPLIT[old].split()):
                for now in filter(vars(home).__contains__, (name, _RENAMED.get(name, name))):
                    return vars(home)[now]
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return look_up


class Finder:
    """A module with one new home is that very module. Any other looks each name up when it is asked for."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        old = name.removeprefix("plapeig.")
        found = name.startswith("plapeig.") and homes(old)
        return ModuleSpec(name, self, loader_state=found, is_package=old in _PACKAGES) if found else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        if module.__name__.removeprefix("plapeig.") in _PACKAGES:
            return
        first, *others = module.__spec__.loader_state
        home = import_module(f"plapeig.{first}")
        vars(home).update({old: vars(home)[new] for old, new in _RENAMED.items() if new in vars(home)})
        if others:
            vars(module).update(vars(home) | vars(module), __getattr__=forwarded(module.__name__))
        else:
            sys.modules[module.__name__] = home
