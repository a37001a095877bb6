"""Finds and reads profile files: the user's own first, then those of the package."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from drivers.marks import Mark
from drivers.points import Point, Step, spelled
from drivers.profile import Model, Part, Profile
from drivers.spelling import nearest, shares_a_word
from drivers.text import decode, foreign_line, tidy_yaml

PACKAGED = Path(__file__).parent / "profiles"
SUFFIXES = (".yaml", ".yml")
MAX_BYTES = 200_000
MAX_VALUES = 50_000
PLACEHOLDER = re.compile(r"\{(\w+)\}")
Parameters = Mapping[str, float | str | None]


def profile_files(folder: Path | None = None) -> dict[str, Path]:
    """Return the profile files by name. `folder` is the site's, which may have a folder `profiles`."""
    folders = [PACKAGED, folder / "profiles"] if folder else [PACKAGED]
    return {file.stem: file for each in folders for file in sorted(each.glob("*.y*ml"))}


def find_profile(name: str, folder: Path) -> Path:
    if name.endswith(SUFFIXES):
        return folder / name
    if name not in (files := profile_files(folder)):
        if meant := nearest(name, files):
            raise ValueError(f"there is no profile {name!r}; did you mean {meant}?")
        related = [each for each in files if shares_a_word(name, each)]
        raise ValueError(f"there is no profile {name!r}; use one of {', '.join(related or files)}")
    return files[name]


def load_profile(file: Path, parameters: Parameters, defaults: Parameters | None = None) -> Profile:
    """Load a profile. `defaults` replace those of the profile's own, where it has such parameters."""
    document, whole = _read(file), _extended(file, ())
    declared = whole["parameters"]
    if unknown := sorted(parameters.keys() - declared.keys()):
        known = f"it has {', '.join(map(str, declared))}" if declared else "it takes none"
        raise ValueError(f"profile {file.stem} has no parameter {unknown[0]}; {known}")
    given = {**(defaults or {}), **parameters}
    values = {name: given.get(name, default) for name, default in declared.items()}
    if absent := [name for name, value in values.items() if value is None]:
        raise ValueError(f"profile {file.stem} needs its {absent[0]}; add parameters: {{{absent[0]}: ...}}")
    try:
        return Profile.model_validate(_filled(whole, values, count()) | {"parameters": values})
    except RecursionError:
        raise ValueError(f"{file} is too large or too deeply nested; use fewer aliases") from None
    except ValidationError as error:
        raise ValueError(_explain(file, document, error)) from None


def declared_parameters(file: Path) -> Parameters:
    """Return a profile's parameters with their defaults. One that is required has None."""
    parameters: Parameters = _extended(file, ())["parameters"]
    return parameters


def sample_profile(file: Path) -> Profile:
    """Load a profile without a site. A parameter that has no default is taken as 1."""
    required = [name for name, default in declared_parameters(file).items() if default is None]
    return load_profile(file, dict.fromkeys(required, 1.0))


def _extended(file: Path, extending: tuple[Path, ...]) -> dict[str, Any]:
    """Return a profile's keys together with those that it, and each of its parts, takes from another."""
    document = _read(file)
    if not isinstance(declared := document.get("parameters") or {}, dict):
        raise ValueError(f"{_place(file, document, ('parameters',))} is not a mapping; write name: default")

    def base_of(section: Mapping[str, Any]) -> dict[str, Any]:
        if (name := section.get("extends")) is None:
            return {"parameters": {}}
        if not (name := str(name)).endswith(SUFFIXES):
            beside = (file.with_name(name + suffix) for suffix in SUFFIXES if "/" not in name)
            found = next((each for each in beside if each != file and each.is_file()), None)
            base = found or find_profile(name, PACKAGED)
        else:
            base = file.parent / name
        if base.resolve() in (*extending, file.resolve()):
            raise ValueError(f"{file} extends {name}, which leads back to it; remove one extends")
        return _without(_extended(base, (*extending, file.resolve())), {"identity"})

    whole = _merged(base_of(document), {**document, "parameters": declared})
    if isinstance(parts := document.get("parts"), dict):
        for name, part in parts.items():
            if isinstance(part, dict) and "extends" in part:
                base = base_of(part)
                taken = {key: base[key] for key in base.keys() & Part.model_fields.keys() - {"unit"}}
                whole["parts"] = {**whole["parts"], name: _merged(taken, part)}
                whole["parameters"] = base["parameters"] | whole["parameters"]
    return whole


def _merged(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    merged = _without({**base, **own}, {"extends"})
    for key in ("points", "parameters", "parts"):
        if isinstance(base.get(key), dict) and isinstance(own.get(key), dict):
            merged[key] = {**base[key], **own[key]}
            if key == "parts":
                both = [name for name in own[key] if isinstance(own[key][name], dict)]
                both = [name for name in both if isinstance(base[key].get(name), dict)]
                merged[key] |= {name: _merged(base[key][name], own[key][name]) for name in both}
            if key != "parameters":
                merged[key] = {name: each for name, each in merged[key].items() if each is not None}
    return merged


def _without(section: Mapping[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in section.items() if key not in keys}


def _read(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise ValueError(f"{file} is larger than {MAX_BYTES // 1000} kB; check that it is a profile")
        document = _parse(_decoded(file, content))
    except OSError as error:
        raise ValueError(
            f"cannot read {file} ({error.strerror}); paths are relative to the site file"
        ) from None
    except (YAMLError, RecursionError, TypeError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{file}:{mark.line + 1}" if mark else file
        cause = getattr(error, "problem", None) or "unreadable"
        raise ValueError(f"{place} is not YAML ({cause}); check indentation and quotes") from None
    if not isinstance(document, dict):
        raise ValueError(f"{file} holds no profile; start from a copy of one in {PACKAGED}")
    return document


@lru_cache(maxsize=256)
def _parse(text: str) -> Any:
    return YAML().load(text)


def _decoded(file: Path, content: bytes) -> str:
    if line := foreign_line(content):
        raise ValueError(f"{file}:{line} is in an old code page; save the file as UTF-8")
    try:
        return tidy_yaml(decode(content))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _filled(node: Any, parameters: Parameters, visits: Iterator[int]) -> Any:
    """Return a plain copy, with the parameters put in."""
    if next(visits) > MAX_VALUES:
        raise RecursionError
    if isinstance(node, dict):
        return {key: _filled(value, parameters, visits) for key, value in node.items()}
    if isinstance(node, list):
        return [_filled(value, parameters, visits) for value in node]
    if isinstance(node, str):
        return PLACEHOLDER.sub(lambda found: spelled(parameters.get(found[1], found[0])), node)
    return node


def _place(file: Path, node: Any, path: tuple[int | str, ...]) -> str:
    line, keys = 0, []
    for key in path:
        if isinstance(node, dict | list) and key in (node if isinstance(node, dict) else range(len(node))):
            positions: Any = node
            line = (positions.lc.data or {}).get(key, [line])[0]
            node = positions[key]
            keys.append(str(key))
    return f"{file}:{line + 1}: {'.'.join(keys)}" if keys else str(file)


def _explain(file: Path, document: dict[str, Any], error: ValidationError) -> str:
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = _place(file, document, first["loc"])
    if first["type"] == "value_error":
        return f"{place}: {first['msg'].removeprefix('Value error, ')}"
    if first["type"] == "missing":
        return f"{place}: {first['loc'][-1]} is missing; add it"
    if first["type"] == "extra_forbidden":
        keys = {key for model in (Profile, Model, Point, Step, Mark) for key in model.model_fields}
        meant = nearest(str(first["loc"][-1]), keys - {first["loc"][-1]})
        return f"{place} is an unknown key; " + (f"did you mean {meant}?" if meant else "remove it")
    return f"{place} has a wrong value; {first['msg'].replace('Input', 'it', 1)}"
