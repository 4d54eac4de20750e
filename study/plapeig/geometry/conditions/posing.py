"""The boundary conditions and weights that the options ask for, on each level of a mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from plapeig.errors import InputError
from plapeig.geometry.conditions.materials import weight_on
from plapeig.geometry.conditions.selectors import Selector
from plapeig.geometry.domain.level import Level
from plapeig.geometry.domain.weight import BoundaryDatum, Source
from plapeig.geometry.formats.wanted import Wanted
from plapeig.geometry.mesh import Mesh, Region
from plapeig.geometry.mesh.raw import Tag
from plapeig.geometry.mesh.topology import find_rows, on_boundary, without
from plapeig.geometry.repair import CleanMesh
from plapeig.options import WEIGHTS, MeshOptions
from plapeig.options.terms import robin_parts, weight_parts


def _with_fluxes(level: Level, is_bare: Sequence[bool]) -> Level:
    """Their parts leave the Dirichlet set, and each Robin condition that `is_bare` of a part of its own."""
    if not level.data:
        return level
    fluxes = {name: on_boundary(region, level.mesh) for name, region in level.named("flux")}
    natural = Region.union(fluxes.values())
    dirichlet = without(level.dirichlet, natural)
    values = {name: without(region, natural) for name, region in level.named("value")}
    robin = tuple(
        (β, without(region, natural) if bare else region)
        for (β, region), bare in zip(level.robin, is_bare, strict=True)
    )
    return replace(level, dirichlet=dirichlet, robin=robin, parts_of_data=values | {"value0": dirichlet} | fluxes)


@dataclass(frozen=True)
class Conditions:
    """Tags and points are chosen on the first level and carried along. Balls and planes are chosen on each anew."""

    options: MeshOptions
    may_be_closed: bool = False

    @property
    def constrained(self) -> list[Selector]:
        held = Selector.all_of(self.options.dirichlet)
        return held + [selector for name, selector in self.parts.items() if name.startswith("value")]

    @property
    def parts(self) -> dict[str, Selector]:
        return {name: Selector.parse(where) for name, (_, where) in self.options.data.items() if where}

    @property
    def selectors(self) -> list[Selector]:
        """With those that `not:` leaves out."""
        given = [*self.constrained, *(selector for _, selector in self.robin), *self.parts.values()]
        return [*given, *(each for selector in given for each in selector.excluded)]

    @property
    def wanted(self) -> Wanted:
        data = [spec for specs, _ in self.options.data.values() for spec in specs]
        weights = [weight_parts(spec, "--source") for spec in (*self.options.stiffness, *self.options.density, *data)]
        of_conditions = [selector.label for selector in self.selectors if selector.kind == "tag"]
        return Wanted(self.options.fill, [*of_conditions, *(tag for _, tag in weights if tag)])

    @property
    def robin(self) -> list[tuple[float, Selector]]:
        return [(β, Selector.parse(spec)) for β, spec in map(robin_parts, self.options.robin)]

    def first(self, clean: CleanMesh) -> Level:
        def chosen(selector: Selector) -> Region:
            return Region() if selector.geometric else selector.on(clean)

        given = {name: specs for name in sorted(WEIGHTS) if (specs := getattr(self.options, name))}
        weights = {name: weight_on(clean, specs, f"--{name}") for name, specs in given.items()}
        robin = tuple((β, on_boundary(chosen(selector), clean.mesh)) for β, selector in self.robin)
        regions = [chosen(selector) for selector in self.constrained]
        self._require(clean.mesh, clean.tags, regions, lambda selector: not selector.geometric)
        data = {
            name: weight_on(
                clean, specs, f"--{name.rstrip('0123456789')}", Source if name == "source" else BoundaryDatum
            )
            for name, (specs, _) in self.options.data.items()
        }
        parts = {
            name: chosen(self.parts[name]) if name in self.parts else Region() for name in data if name != "source"
        }
        return Level(clean.mesh, Region.union(regions), None, robin, weights, data, parts)

    def completed(self, level: Level) -> Level:
        mesh = level.mesh
        constrained = [
            level.dirichlet,
            *(selector.select(mesh, ()) for selector in self.constrained if selector.geometric),
        ]
        robin = tuple(
            (β, on_boundary(selector.select(mesh, ()), mesh) if selector.geometric else region)
            for (β, region), (_, selector) in zip(level.robin, self.robin, strict=True)
        )
        parts = {name: selector.select(mesh, ()) for name, selector in self.parts.items() if selector.geometric}
        return replace(
            level, dirichlet=Region.union(constrained), robin=robin, parts_of_data={**level.parts_of_data, **parts}
        )

    def checked(self, levels: list[Level], tags: Sequence[Tag]) -> list[Level]:
        """Raises `InputError` if a selector picks nothing on the finest level. A β of 0 is left out."""
        is_bare = [":" not in spec for spec in self.options.robin]
        levels = [_with_fluxes(level, is_bare) for level in levels]
        finest = levels[-1]
        for left_out in (each for selector in self.selectors for each in selector.excluded if each.geometric):
            if not on_boundary(left_out.select(finest.mesh, ()), finest.mesh):
                raise InputError(f"not:{left_out.text} leaves out no side of the boundary. Choose another part.")
        for name, region in finest.named("flux"):
            if not region:
                listed = f" The tags are {', '.join(map(str, tags))}." * bool(tags)
                raise InputError(
                    f"--flux on {self.parts[name].text} picks no side on the boundary. Choose another part.{listed}"
                )
        regions = [
            selector.select(finest.mesh, ()) if selector.geometric else Region() for selector in self.constrained
        ]
        self._require(finest.mesh, tags, regions, lambda selector: selector.geometric)
        for (_, region), (β, selector) in zip(finest.robin, self.robin, strict=True):
            name = f"--robin {β:g}" + f":{selector.text}" * (selector.kind != "boundary")
            if not region and selector.kind == "boundary" and finest.named("flux"):
                raise InputError(f"--flux leaves no boundary for {name}. To have both there, write {name}:boundary.")
            if not region:
                listed = f" The tags are {', '.join(map(str, tags))}." * bool(tags)
                raise InputError(f"{name} picks no side of a cell on the boundary. Choose another part.{listed}")
            constrained = finest.dirichlet.closure().entities
            if all(shape in constrained and (find_rows(constrained[shape], rows) >= 0).all() for shape, rows in region):
                raise InputError(
                    f"all that {name} picks is in the Dirichlet set, so it would do nothing. Give less to --dirichlet."
                )
        return [replace(level, robin=tuple(each for each in level.robin if each[0] and each[1])) for level in levels]

    def _require(
        self, mesh: Mesh, tags: Sequence[Tag], regions: list[Region], applies: Callable[[Selector], bool]
    ) -> None:
        for selector, region in zip(self.constrained, regions, strict=True):
            valued = selector in self.parts.values()
            if (
                applies(selector)
                and not region
                and not (self.may_be_closed and selector.kind == "boundary" and not valued)
            ):
                raise InputError(
                    selector.explain_empty(mesh, tags).replace(
                        "--dirichlet ", "--value on " if valued else "--dirichlet ", 1
                    )
                )
