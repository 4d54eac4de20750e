"""The study's configuration: defaults, the descriptions in meshes/ and the user's keys, merged and checked."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from plapeig.errors import InputError, nearest
from plapeig.geometry.formats.text import decode, yaml_document
from plapeig.options import OPTIONS, PAPER

Config = dict[str, Any]


def read_yaml(path: Path) -> Any:
    try:
        return yaml_document(decode(path.read_bytes()))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


def _plain(value: Any, key: str = "") -> Any:
    """Snakemake passes nested values of --config as text, and YAML reads 1e-5 as text too."""
    if isinstance(value, Mapping):
        return {str(name): _plain(item, str(name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, key) for item in value]
    if isinstance(value, str) and key not in ("title", "credit", "file", "models", "sha256"):
        if re.fullmatch(r"[-+]?\d+", value):
            return int(value)
        if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
            return float(value)
        return {"true": True, "false": False, "null": None}.get(value.lower(), value)
    return value


def merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def load_config(given: Mapping[str, Any], root: Path) -> Config:
    """`root` holds workflow/ and meshes/. The result also has the chosen size's entry, as `levels`."""
    folder = root / "workflow" / "config"
    described = {}
    for path in sorted((root / "meshes").glob("[!.]*.y*ml")):
        described[path.stem] = description = read_yaml(path)
        # A file that a description names is looked for beside it.
        for entry in (description, description.get("scanned")) if isinstance(description, dict) else ():
            if isinstance(entry, dict) and (path.parent / str(entry.get("file"))).is_file():
                entry["file"] = str(path.parent / entry["file"])
    config = _plain(merged(merged({"domains": described}, read_yaml(folder / "config.yaml")), _plain(given)))
    _validate(config, schema(folder))
    sizes = read_yaml(folder / "sizes.yaml")
    if config["size"] not in sizes:
        raise InputError(_unknown_value("size", config["size"], list(sizes)))
    return config | {"levels": sizes[config["size"]], "extended": _plain(read_yaml(folder / "extended.yaml"))}


def schema(folder: Path) -> dict[str, Any]:
    """The study's own keys, from schema.yaml, with those that are options of `plapeig solve`."""
    whole = read_yaml(folder / "schema.yaml")
    for place, belongs in (
        (whole["$defs"]["domain"], lambda option: option.described),
        (whole["$defs"]["surface"], lambda option: option.name in ("dirichlet", "keep")),
        (whole["properties"]["paper_method"], lambda option: option.group == PAPER or option.name == "max_steps"),
    ):
        place["properties"] |= {option.name: option.kind.schema for option in OPTIONS if belongs(option)}
    return whole


def _unknown_value(place: str, value: Any, valid: list[str]) -> str:
    return f"{place} is {value!r}. Did you mean '{nearest(str(value), valid)}'? The choices are {', '.join(valid)}."


def _validate(config: Config, schema: dict[str, Any]) -> None:
    for error in jsonschema.Draft202012Validator(schema).iter_errors(config):
        place = ".".join(map(str, error.absolute_path))
        if error.validator == "additionalProperties":
            valid = error.schema["properties"]
            key = next(key for key in error.instance if key not in valid)
            where = f" in {place}" if place else ""
            raise InputError(f"there is no key '{key}'{where}. Did you mean '{nearest(key, valid)}'?")
        if error.validator == "enum":
            raise InputError(_unknown_value(place, error.instance, error.validator_value))
        raise InputError(f"{place}: {error.message}.")
