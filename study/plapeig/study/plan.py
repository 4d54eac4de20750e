"""Which meshes and solves the study needs, and which of them each table and figure reads."""

import hashlib
import json
import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plapeig import provenance
from plapeig.errors import InputError
from plapeig.files import read_archive
from plapeig.geometry.domain.builtin import BUILTINS
from plapeig.geometry.formats.disk import companions
from plapeig.geometry.mesh.memory import memory_needed
from plapeig.geometry.prepare import final_cells
from plapeig.options import WEIGHTS, MeshOptions, SolverOptions, exponents
from plapeig.study import reruns
from plapeig.study.config import Config
from plapeig.study.surfaces.download import file_name

TABLES = {"table1": "interval", "table2": "disk", "table3": "square", "table4": "hemisphere"}
ANALYTIC = (*TABLES.values(), "half-torus")
SURFACES = ("duck", "hand", "mug", "pig")
TABLE_P = [3, 10, 50, 100]
CURVE_P = [2, 2.25, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 28, 33, 40, 50, 60, 70, 80, 90, 100]
SURFACE_P = [2, 2.5, 3, 4, 5, 7, 10, 14, 20, 28, 38, 50, 70, 100]
SCALING_P = [2, 3, 4, 6, 10, 14, 20, 28, 40, 60, 80, 100]
SHOWN_P = [2, 2.5, 3, 10, 50, 100]
SCALINGS = (0.5, 0.9, 1.1, 2)
# Algorithm 2 is checked against the default method on this surface, as far as the paper goes.
RESCALED_SURFACE, PAPER_LAST_P = "duck", 50
# A smaller solve gains nothing from more ranks.
CELLS_FOR_RANKS = 10_000
DOWNLOADS = "meshes/downloaded/"

Sources = dict[str, str | tuple[str, str]]


@dataclass(frozen=True)
class MeshJob:
    """`arguments` go to `steps.mesh`. `cells` is an estimate, for scheduling."""

    arguments: dict[str, Any]
    cells: float

    @property
    def files(self) -> list[str]:
        """Those that Snakemake can take as inputs."""
        return [file for file in [self.arguments.get("file")] if file and "{" not in file]

    def code_digest(self) -> str:
        """Of all that the mesh depends on: the code, the description but for its title, and the user's file."""
        given = self.arguments | {"name": None}
        job = "built-in mesh" if "builtin" in given else "generated mesh" if "shape" in given else "mesh"
        file = self.arguments.get("file", "")
        # A download is pinned by its own rule, and is not there yet when this is first asked.
        content = "" if file.startswith(DOWNLOADS) else reruns.content(file, *companions(Path(file)))
        parts = [reruns.code(job), provenance.versions(("netgen-mesher",)), given, content]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Case:
    """One run of `plapeig solve`."""

    mesh: str
    p: list[float]
    options: dict[str, Any]

    def arguments(self) -> list[str]:
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in self.options.items() if name != "estimate"]
        return ["--p", *map(str, self.p), *flags, *["--no-estimate"] * (not self.options.get("estimate", True))]


def slug(name: str) -> str:
    """A name for files and wildcards. Any other text is kept apart by a digest."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    safe = re.sub(r"[^A-Za-z0-9_]+", "-", plain).strip("-")[:60]
    return name if safe == name and name else f"{safe or 'domain'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def memory_mb(mesh: Path, case: Case | None) -> int:
    """What a job on a stored mesh needs, with room for the eigenfunctions it keeps."""
    if case and "tol" in case.options:
        return 4000
    mesh.stat()  # Tells Snakemake to ask again once the mesh is there.
    shapes = read_archive(mesh, "domain", only_header=True)[0]["shapes"]
    with np.load(mesh) as stored:
        cells = len(stored[f"{len(shapes) - 1}/cells"])
    return math.ceil((memory_needed(shapes[-1], cells) + 16 * cells * (len(case.p) if case else 1)) / 1e6)


class Plan:
    """Raises `InputError` for any option that a job would reject, so that none starts."""

    def __init__(self, config: Config) -> None:
        self.config, self._levels = config, config["levels"]
        self.meshes: dict[str, MeshJob] = {}
        self.cases: dict[str, Case] = {}
        self.downloads: dict[str, dict[str, Any]] = {}
        self.looks: dict[str, dict[str, Any]] = {}
        self.tables = {
            table: [self._on_builtin(f"{name}-{n}", name, n, TABLE_P) for n in self._levels["tables"][name]]
            for table, name in TABLES.items()
        }
        self.curves = {name: self._on_builtin(name, name, n, CURVE_P) for name, n in self._levels["curves"].items()}
        self.curves |= {name: self._on_surface(name) for name in SURFACES}
        self.own: dict[str, str] = {}
        for name, description in config["domains"].items():
            try:
                self._add_description(name, description)
            except InputError as error:
                raise InputError(f"domain '{name}': {error}") from None
        self.figures = self._figures()
        self.audited = self._audited()

    def add_case(self, name: str, mesh: str, p: list[float], own: Config | None = None, **options: Any) -> str:
        """A description's `own` options come before those of the whole study."""
        if options.get("method") == "paper":
            options = options | self.config["paper_method"] | (own or {})
        if SolverOptions(**options).stop == "early":
            raise InputError("stop: early gives unconverged values, which no table or figure may show. Leave it out.")
        if self.cases.setdefault(name, case := Case(mesh, exponents(p), options)) != case:
            raise InputError(f"the name {name} is taken by another solve. Rename the domain.")
        return name

    def add_mesh(self, name: str, source: dict[str, Any], cells: float, **options: Any) -> str:
        MeshOptions(**options)
        self.meshes[name] = MeshJob({**source, "options": options}, cells)
        return name

    def add_adaptive(self, domain: str, p: list[float], tol: float) -> str:
        """On a built-in domain, or one of the shapes of extended.yaml."""
        if domain in BUILTINS:
            mesh = self.builtin_mesh(domain, 2)
        else:
            shape = self.config["extended"]["shapes"][domain]
            source = {"name": domain, "polygon": shape["polygon"]}
            mesh = self.add_mesh(f"extended-{domain}", source, 1000, size=shape["size"])
        name = f"{domain}-p{'-'.join(f'{value:g}' for value in p)}-tol{tol:.0e}".replace(".", "_")
        return self.add_case(name, mesh, p, tol=tol)

    def builtin_mesh(self, domain: str, level: int, scale: float = 1) -> str:
        name = f"{domain}-{level}" + (f"-times-{scale}".replace(".", "_") if scale != 1 else "")
        _, cells = final_cells(BUILTINS[domain].coarse(), level, quads=False)
        return self.add_mesh(name, {"builtin": domain, "name": domain}, cells, refine=level, scale=scale)

    def _on_builtin(self, name: str, domain: str, level: int, p: list, scale: float = 1, method: str = "") -> str:
        options: Config = {"method": method or self.config["method"], "quadrature": "paper"}
        if options["method"] == "paper" and domain == "square":
            options["dp"] = 0.25
        self.looks[domain] = {"title": self.config["domains"].get(domain, {}).get("title", domain)}
        return self.add_case(name, self.builtin_mesh(domain, level, scale), p, **options)

    def _on_surface(self, name: str) -> str:
        kind, size = self.config["surfaces"], self._levels["surfaces"][name]
        described = self.config["domains"].get(name, {})
        if kind not in described:
            raise InputError(
                f"meshes/{name}.yaml is missing, or has no '{kind}' entry. Restore it with 'plapeig init'."
            )
        entry = described[kind]
        self.looks[name] = {"title": described.get("title", name), "stand_in": kind == "generated"}
        self.looks[name] |= {key: entry[key] for key in ("title", "credit", "view", "mirror") if key in entry}
        source: dict[str, Any] = {"shape": name, "triangles": size["triangles"]}
        if "file" in entry:
            source = {"file": _existing(entry["file"])}
            self.looks[name] |= {"stand_in": False}
        elif kind == "scanned":
            folder = self.config["models"] and _existing(self.config["models"])
            model = f"{name}{Path(file_name(entry['url'])).suffix}"
            self.downloads[model] = {"url": entry["url"], "sha256": entry["sha256"], "folder": folder}
            source = {"file": DOWNLOADS + model}
        source["name"] = self.looks[name]["title"]
        shaping = MeshOptions.among(entry) | {"quads": True}
        for mesh, level in ((f"{name}-base", 0), (name, size["refine"])):
            self.add_mesh(mesh, source, 3 * size["triangles"] * 4**level, refine=level, **shaping)
        # One rule for solving and reporting: at a Dirichlet point, the paper's third point adds a tenth to the root.
        if self.config["method"] == "newton":
            return self.add_case(name, self._surface_mesh(name), SURFACE_P, quadrature=2)
        return self._with_algorithm_2(name, name)

    def _surface_mesh(self, name: str) -> str:
        return name if self._levels["surfaces"][name]["refine"] else f"{name}-base"

    def _with_algorithm_2(self, case: str, surface: str) -> str:
        p = [value for value in SURFACE_P if value <= PAPER_LAST_P]
        return self.add_case(case, self._surface_mesh(surface), p, quadrature=2, method="paper", rescale="threshold")

    def _add_description(self, name: str, description: dict[str, Any]) -> None:
        if name in ANALYTIC or name in SURFACES:
            if extra := description.keys() - {"title", "builtin", "generated", "scanned"}:
                raise InputError(f"it is one of the paper's, so '{min(extra)}' cannot be set. Use another name.")
            return
        source: dict[str, Any] = {key: description[key] for key in ("builtin", "file", "polygon") if key in description}
        if len(source) != 1:
            raise InputError("give exactly one of 'file', 'polygon' and 'builtin'.")
        if "file" in source:
            source["file"] = _existing(source["file"])
        key, title = slug(name), description.get("title", name)
        if key in self.tables:
            raise InputError("its name is taken by a table. Rename it.")
        source |= {"name": title, "holes": description.get("holes", [])}
        shaping = MeshOptions.among(description)
        extras = [f"'{key}'" for key in ("robin", *WEIGHTS) if description.get(key)]
        if description.get("index", 1) > 1:
            source, extras = source | {"index": description["index"]}, [*extras, "'index'"]
        options = {"method": "newton" if extras else self.config["method"], "quadrature": "accurate"}
        options |= SolverOptions.among(description)
        p = exponents(description.get("p", [2, 3, 10, 50]))
        if math.inf in p:
            raise InputError("a table compares eigenvalues, and p = inf has none. Use plapeig solve for it.")
        if extras and (options["method"] == "paper" or 1 in p):
            raise InputError(f"{'p = 1' if 1 in p else 'method paper'} does not support {' or '.join(extras)}.")
        options = {"rescale": "threshold"} | options if options["method"] == "paper" else options
        self.own[key], self.tables[key] = title, []
        for level in sorted(description.get("levels", [2, 3, 4] if "builtin" in source else [0, 1, 2])):
            mesh = self.add_mesh(
                f"own-{key}-{level}", source, CELLS_FOR_RANKS * 4 ** min(level, 9), refine=level, **shaping
            )
            self.tables[key].append(self.add_case(mesh, mesh, p, SolverOptions.among(description), **options))

    def _figures(self) -> dict[str, Sources]:
        def curves(*names: str) -> Sources:
            return {name: self.curves[name] for name in names}

        def distances(*names: str) -> Sources:
            return {f"{name}:distance": ("distance", f"{name}-base") for name in names}

        level = self._levels["curves"]["disk"]
        scaled: Sources = {
            f"disk:{α}": self._on_builtin(f"disk-times-{α}".replace(".", "_"), "disk", level, SCALING_P, α)
            for α in SCALINGS
        }
        surfaces = curves(*SURFACES) | distances(*SURFACES)
        return {
            "fig01": {},
            "fig02": {},
            "fig03": distances("hand"),
            "fig04": curves(*ANALYTIC),
            "fig05": curves("disk"),
            "fig06": curves("disk"),
            "fig07": curves("disk") | scaled,
            "fig08": curves("square"),
            "fig09": curves("hemisphere"),
            "fig10": curves("half-torus"),
            "fig11": surfaces,
            "fig12": curves(*SURFACES),
            "fig13": curves("half-torus") | surfaces,
        }

    def _audited(self) -> Sources:
        sources = self.figures["fig04"] | self.figures["fig07"] | self.figures["fig11"]
        for level in self._levels["cg"]:
            sources[f"cg:{level}"] = self._on_builtin(f"disk-{level}-paper", "disk", level, TABLE_P, method="paper")
        sources |= self._stopped_early()
        sources["rescaled:paper"] = self._with_algorithm_2(f"{RESCALED_SURFACE}-algorithm-2", RESCALED_SURFACE)
        sources["rescaled:newton"] = self.curves[RESCALED_SURFACE]
        if self.config["method"] == "paper":
            name, mesh = f"{RESCALED_SURFACE}-newton", self._surface_mesh(RESCALED_SURFACE)
            sources["rescaled:newton"] = self.add_case(name, mesh, SURFACE_P, quadrature=2)
        for name, level in (("disk", 5), ("hemisphere", 5), ("half-torus", 4)):
            sources[f"{name}:distance"] = ("distance", self.builtin_mesh(name, level))
        coarsest = self.builtin_mesh("square", self._levels["tables"]["square"][0])
        for rule in (2, "accurate"):
            sources[f"quadrature:{rule}"] = self.add_case(f"{coarsest}-rule-{rule}", coarsest, [100], quadrature=rule)
        return sources

    def _stopped_early(self) -> Sources:
        """The cases in which the printed values are furthest from converged ones, as far as the study can afford.

        Errors need the reference mesh, which takes minutes for every ten values of p, so they are tested at p = 3.
        At p = 100, the next square whose λ differs takes three minutes, and the finer ones far longer.
        """
        levels = self._levels["tables"]
        wanted = [("square", levels["square"][0], 100)]
        if self.config["size"] == "paper":
            wanted += [(name, level, 3) for name in ("disk", "square", "hemisphere") for level in levels[name]]
        sources: Sources = {}
        for name, level, p in wanted:
            options: Config = {"method": "paper", "stop": "early", "dp": 0.25 if name == "square" else 1}
            case = f"{name}-{level}-p{p}-stopped-early"
            self.cases[case] = Case(self.builtin_mesh(name, level), exponents(p), options)
            sources[f"early:{name}:{p}:{level}"] = case
        return sources

    def ranks(self, case: str) -> int:
        large = self.meshes[self.cases[case].mesh].cells >= CELLS_FOR_RANKS and "tol" not in self.cases[case].options
        return self.config["ranks"] if large else 1

    def priority(self, name: str) -> int:
        """The longest solves start first, so that no core idles at the end."""
        case = self.cases[name]
        steps = 200 if case.options.get("method") == "paper" else len(case.p)
        steps *= int(10 * max([2, *(p for p in case.p if p < math.inf)])) if "tol" in case.options else 1
        return int(3 * math.log2(self.meshes[case.mesh].cells * steps))

    def looks_of(self, sources: Mapping[str, object]) -> dict[str, Any]:
        return {name: looks for name, looks in self.looks.items() if any(name in role.split(":") for role in sources)}

    def table_heading(self, table: str) -> dict[str, Any]:
        if table in TABLES:
            return {"title": self.looks[TABLES[table]]["title"], "exact": TABLES[table] == "interval"}
        return {"title": self.own[table], "exact": False}

    def report(self, folder: str, workflow: Path, extended: Collection[str] = ()) -> dict[str, Any]:
        settings = {key: self.config[key] for key in ("size", "method", "surfaces", "ranks")}
        used = {*(case for cases in self.tables.values() for case in cases), *self.audited.values(), *extended}
        cases = sorted(case for case in used if isinstance(case, str))
        contents = {"own": self.own, "cases": cases, "extended": bool(extended)}
        return {"folder": folder, "workflow": workflow, "settings": settings, **contents}


def _existing(path: str) -> str:
    if not Path(path).expanduser().exists():
        raise InputError(f"{path} does not exist. Paths start from the folder where Snakemake runs.")
    return str(Path(path).expanduser())
