"""What Netgen does not tell of a STEP or IGES file: its unit of length, and its roots after the first."""

import re
from collections import Counter
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    name: str | None
    millimetres: float


_PREFIXES = {"": 1e3, "KILO": 1e6, "DECI": 100.0, "CENTI": 10.0, "MILLI": 1.0, "MICRO": 1e-3, "NANO": 1e-6}
_IGES_UNITS = {
    1: Unit("inch", 25.4), 2: Unit("millimetre", 1), 4: Unit("foot", 304.8), 5: Unit("mile", 1609344),
    6: Unit("metre", 1e3), 7: Unit("kilometre", 1e6), 8: Unit("mil", 0.0254), 9: Unit("micrometre", 1e-3),
    10: Unit("centimetre", 10), 11: Unit("microinch", 2.54e-5),
}  # fmt: skip
_IGES_NAMES = {"IN": 1, "INCH": 1, "MM": 2, "FT": 4, "MI": 5, "M": 6, "KM": 7, "MIL": 8, "UM": 9, "CM": 10, "UIN": 11}


def iges_unit(text: str) -> Unit:
    """From the fourteenth entry of the global section. A string there is its length, H, and its letters."""
    section = "".join(line[:72] for line in text.split("\n") if line[72:73] == "G")
    separator = section[2] if section.startswith("1H") else ","
    entries: list[str] = []
    while section and len(entries) < 15:
        string = re.match(r"\s*(\d+)H", section)
        length = string.end() + int(string[1]) if string else 0
        rest, _, following = section[length:].partition(separator)
        entries.append(section[string.end() : length] if string else rest.strip())
        section = following
    flag = int(entries[13] or 1)
    return _IGES_UNITS[_IGES_NAMES[entries[14].upper()] if flag == 3 else flag]


class Step:
    """The entities of a STEP file, by number. Strings are emptied, but for the names of units."""

    def __init__(self, text: str) -> None:
        self.text = text
        plain = re.sub(
            r"(?s)(CONVERSION_BASED_UNIT\s*\(\s*'[\w ]*')|'[^']*'|/\*.*?\*/", lambda found: found[1] or "", text
        )
        self.entities = {int(n): re.sub(r"\s", "", body) for n, body in re.findall(r"#(\d+)\s*=([^;]*);", plain)}

    def named(self, pattern: str) -> dict[int, list[int]]:
        """Each entity of such a type, and those that it refers to."""
        kind = re.compile(rf"({pattern})\(")
        return {number: self.references(number) for number, body in self.entities.items() if kind.match(body)}

    def references(self, number: int) -> list[int]:
        return [int(other) for other in re.findall(r"#(\d+)", self.entities.get(number, ""))]

    def unit(self) -> Unit:
        """That of most shapes. OpenCascade converts any others."""
        contexts = [references[-1] for references in self.named(r"\w*SHAPE_REPRESENTATION").values() if references]
        units = [
            unit
            for context in contexts
            for unit in self.references(context)
            if "LENGTH_UNIT(" in self.entities.get(unit, "")
        ]
        return Counter(map(self._unit, units)).most_common(1)[0][0] if units else Unit(None, 1.0)

    def _unit(self, number: int) -> Unit:
        body = self.entities[number]
        if metric := re.search(r"SI_UNIT\((?:\*,)?(?:\$|\.(\w+)\.),\.METRE\.", body):
            return Unit(f"{(metric[1] or '').lower()}metre", _PREFIXES[metric[1] or ""])
        named = re.search(r"CONVERSION_BASED_UNIT\('?(\w*)'?,#(\d+)", body)
        measure = named and re.search(r"UNIT\((?:\w+\()?([-+.\dEe]+)\)?,#(\d+)", self.entities[int(named[2])])
        if not named or not measure:
            raise ValueError(f"its unit of length, #{number}, is not understood")
        return Unit(named[1].lower() or None, float(measure[1]) * self._unit(int(measure[2])).millimetres)

    def solids(self) -> int:
        return len(self.named("MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS"))

    def with_one_root(self) -> str:
        """The same file, with an assembly that holds each root where it is."""
        products = self.named("PRODUCT_DEFINITION|PRODUCT_DEFINITION_WITH_ASSOCIATED_DOCUMENTS")
        children = {pair[1] for pair in self.named("NEXT_ASSEMBLY_USAGE_OCCURRENCE").values()}
        shapes = {self.references(of)[0]: shape for of, shape in self.named("SHAPE_DEFINITION_REPRESENTATION").values()}
        roots = {product: shapes[product] for product in products if product in shapes and product not in children}
        if len(roots) < 2:
            return self.text
        added: list[str] = []
        first = max(self.entities)

        def add(entity: str) -> str:
            added.append(f"#{first + len(added) + 1}={entity};\n")
            return f"#{first + len(added)}"

        product, shape = next(iter(roots.items()))
        origin, context = add("CARTESIAN_POINT('',(0.,0.,0.))"), add("APPLICATION_CONTEXT('')")
        up, along = add("DIRECTION('',(0.,0.,1.))"), add("DIRECTION('',(1.,0.,0.))")
        axes = add(f"AXIS2_PLACEMENT_3D('',{origin},{up},{along})")
        whole = add(f"SHAPE_REPRESENTATION('',({axes}),#{self.references(shape)[-1]})")
        context = add(f"PRODUCT_CONTEXT('',{context},'')")
        formation = add("PRODUCT_DEFINITION_FORMATION('',''," + add(f"PRODUCT('all','all','',({context}))") + ")")
        assembly = add(f"PRODUCT_DEFINITION('design','',{formation},#{products[product][1]})")
        add("SHAPE_DEFINITION_REPRESENTATION(" + add(f"PRODUCT_DEFINITION_SHAPE('','',{assembly})") + f",{whole})")
        for product, shape in roots.items():
            usage = add(f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',{assembly},#{product},$)")
            placed, identity = (
                add(f"PRODUCT_DEFINITION_SHAPE('','',{usage})"),
                add(f"ITEM_DEFINED_TRANSFORMATION('','',{axes},{axes})"),
            )
            relation = add(
                f"(REPRESENTATION_RELATIONSHIP('','',#{shape},{whole})"
                f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION({identity})SHAPE_REPRESENTATION_RELATIONSHIP())"
            )
            add(f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({relation},{placed})")
        end = self.text.rindex("ENDSEC")
        return self.text[:end] + "".join(added) + self.text[end:]
