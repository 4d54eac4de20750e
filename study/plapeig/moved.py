"""Modules that have moved stay importable under their released names."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old name, and where its contents are now. A module that is not listed went with its package.
MOVED = {
    "analysis": "study.analysis",
    "analysis.sections": "study.sections",
    "analysis.text": "study.text",
    "export": "results.export output",
    "figures": "study.figures pictures",
    "figures.fields": "pictures.fields",
    "figures.render": "pictures.render",
    "figures.single": "pictures.single",
    "figures.style": "pictures.style study.figures.drawing",
    "geometry.download": "study.surfaces.download",
    "geometry.formats.tagged": "geometry.formats.elements geometry.formats.gmsh geometry.formats.vtk",
    "geometry.shapes": "study.surfaces.shapes",
    "store": "output results.eigenpair results.eigenpairs",
}
_PACKAGES = ("plapeig.analysis", "plapeig.figures")


def homes(name: str) -> list[str]:
    """The new names of a module, without `plapeig.`, or nothing if it has not moved."""
    package, _, module = name.rpartition(".")
    inherited = [f"{MOVED[package].split()[0]}.{module}"] if f"plapeig.{package}" in _PACKAGES else []
    return MOVED[name].split() if name in MOVED else inherited


class Finder:
    """A module with one new home is that very module. Any other looks each name up when it is asked for."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        found = name.startswith("plapeig.") and homes(name.removeprefix("plapeig."))
        return ModuleSpec(name, self, loader_state=found, is_package=name in _PACKAGES) if found else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        names = [f"plapeig.{home}" for home in module.__spec__.loader_state]

        def look_up(name: str) -> object:
            for home in map(import_module, () if name.startswith("__") else names):
                if hasattr(home, name):
                    return getattr(home, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        if module.__name__ in _PACKAGES:
            return
        if len(names) == 1:
            sys.modules[module.__name__] = import_module(names[0])
        else:
            vars(module).update(vars(import_module(names[0])) | vars(module), __getattr__=look_up)
