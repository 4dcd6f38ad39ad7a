"""Reading config files as people save them, and laying overrides on top."""

import codecs
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from operator import or_
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from qmimo.config.layers import combine
from qmimo.config.receiver import Quoted
from qmimo.config.run import Config
from qmimo.config.spelling import range_part, require_clear_list
from qmimo.config.study import explain
from qmimo.config.values import is_blank, is_null, separator_fault

MAX_BYTES = 1_000_000
MAX_NODES = 200_000

Keys = tuple[str, ...]  # from the top of the config down to one value


def load_config(
    root: Path,
    overlays: Iterable[str | Path] = (),
    overrides: Mapping[str, Any] | Iterable[str] | None = None,
) -> Config:
    """`root`/config.yaml, then the preset if one is named, then each overlay file, then `overrides`.

    An overlay with `variants` is an edited copy of config.yaml: its sections replace those, under the preset.

    `overrides` is a mapping, or the `key=value` words of `--config` as they were typed. The words are better:
    by the time that Snakemake has made a mapping of them, `10.000` has become 10.
    """
    first, *others = (_from_file(path) for path in (root / "config.yaml", *overlays))
    bases = [first, *(layer for layer in others if layer.has_variants())]
    layers = [*bases, *(layer for layer in others if not layer.has_variants())]
    if isinstance(overrides, Mapping):
        layers.append(_Layer("", dict(overrides)))
    else:
        layers += map(_from_word, overrides or ())
    presets = [name for layer in layers if not is_null(name := layer.settings.pop("preset", None))]
    if presets:
        layers.insert(len(bases), _from_file(_preset_file(root, str(presets[-1]))))
    variants = [layer.settings["variant"] for layer in layers if "variant" in layer.settings]
    places = _Places(str(variants[-1]).lower() if variants else "")
    checked = [places.checked(layer, layer.settings, ()) for layer in layers]
    try:
        return combine(reduce(or_, checked[: len(bases)]), checked[len(bases) :])
    except ValueError as error:
        faults = explain(error) if isinstance(error, ValidationError) else str(error)
        raise ValueError("\n".join(places.of(fault) + fault for fault in faults.splitlines())) from None


@dataclass
class _Layer:
    """The settings of one file or word, and the line of each key."""

    source: str
    settings: Any = field(default_factory=dict)
    lines: dict[Keys, int] | None = None
    budget: Iterator[int] = field(default_factory=lambda: iter(range(MAX_NODES)))

    def has_variants(self) -> bool:
        return any(keys[0] in ("paper", "studies") and keys[2:] == ("variants",) for keys in self.lines or ())

    def place(self, keys: Keys) -> str:
        line = f", line {self.lines[keys]}" if self.lines and keys in self.lines else ""
        return f"{self.source}{line}: " if self.source else ""

    def fault(self, keys: Keys, cause: object) -> ValueError:
        return ValueError(self.place(keys) + (f"{'.'.join(keys)}: " if keys else "") + str(cause))

    def read(self, node: yaml.Node, keys: Keys) -> Any:
        """Every value stays text: YAML's guesses make 8 of `010` and False of `no`."""
        if next(self.budget, None) is None:
            raise self.fault((), f"its aliases expand to more than the {MAX_NODES} values allowed")
        if isinstance(node, yaml.ScalarNode):
            return Quoted(node.value) if node.style else node.value
        if isinstance(node, yaml.MappingNode):
            return self._read_mapping(node, keys)
        if node.flow_style and keys:  # type: ignore[attr-defined]
            try:
                require_clear_list(keys[-1], _as_typed(node.value))
            except ValueError as error:
                raise self.fault(keys, error) from None
        return [self.read(item, self._mark(item, (*keys, str(i)))) for i, item in enumerate(node.value)]

    def _read_mapping(self, node: yaml.MappingNode, keys: Keys) -> dict[str, Any]:
        # In {snr_db: 12,5}, YAML sees a second key, 5, with no value.
        for (key, value), (stray, nothing) in pairwise(node.value):
            text = _as_typed([value, stray])
            if node.flow_style and nothing.value == "" and re.fullmatch(r"\S*\d, ?-?\d.*", text):
                cause = separator_fault(text) or f"{text} looks like a list: put it in [ ]"
                raise self.fault(self._mark(key, (*keys, str(key.value))), cause)
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.fault(self._mark(key, keys), "a key must be plain text")
            if key.value == "<<" and isinstance(value, yaml.MappingNode):
                merged |= self.read(value, keys)
                continue
            inner = self._mark(key, (*keys, key.value))
            if key.value in mapping:
                raise ValueError(f"{self.place(inner)}duplicate key {key.value!r}; allowed: each key once")
            mapping[key.value] = self.read(value, inner)
        return merged | mapping

    def _mark(self, node: yaml.Node, keys: Keys) -> Keys:
        if self.lines is not None:
            self.lines[keys] = node.start_mark.line + 1
        return keys


@dataclass
class _Places:
    """Where each key was last set, for the messages of `explain`."""

    variant: str
    known: dict[str, str] = field(default_factory=dict)

    def checked(self, layer: _Layer, value: Any, keys: Keys) -> Any:
        """A copy of a layer's `value`. Faults that merging the layers would hide are refused here."""
        in_study = keys[2:] if keys[:1] in (("paper",), ("studies",)) else ()
        path = ".".join(keys)
        if in_study[:1] == ("variants",):
            in_study, path = in_study[2:], path.replace(f".variants.{self.variant}", "", 1)
        self.known[path] = layer.place(keys)
        if isinstance(value, Mapping):
            return {key: self.checked(layer, inner, (*keys, str(key))) for key, inner in value.items()}
        if isinstance(value, list):
            return [self.checked(layer, item, (*keys, str(i))) for i, item in enumerate(value)]
        try:
            return self._checked_value(value, in_study, path)
        except ValueError as error:
            raise layer.fault(keys, error) from None

    def _checked_value(self, value: Any, in_study: Keys, path: str) -> Any:
        left_empty = ValueError("it was left empty; allowed: a value, or null to remove it")
        match in_study:
            case ("sweep", _) | ("sweep", "case", _) if is_blank(value):
                raise left_empty
            case ("system" | "sweep",) if is_blank(value) and any(
                f"{path}." in known for known in self.known
            ):
                raise left_empty
            case ("sweep", key, "from" | "to" | "by"):
                return range_part(key, value)
            case ("blocks" | "symbols",) if isinstance(value, str) and (
                cause := separator_fault(value, True)
            ):
                raise ValueError(cause)  # before a preset's `effort` multiplies it
        return value

    def of(self, fault: str) -> str:
        """The place of the key that leads the message."""
        path = fault.replace("unknown key '", "").replace(": ", ".")
        leading = (known for known in self.known if known and re.match(rf"{re.escape(known)}\b", path))
        found = max(leading, key=len, default="")
        # A study's fault may name a key of its system, which the study or the base system has set.
        key = re.split(r"\W", path[len(found) + 1 :])[0]
        candidates = (
            (f"{found}.sweep.{key}", f"{found}.system.{key}", f"system.{key}", found) if found else ()
        )
        return next((self.known[known] for known in candidates if known in self.known), "")


def _as_typed(nodes: list[yaml.Node]) -> str:
    """Values between commas, with a space wherever they did not touch the comma on both sides."""
    text, end = "", None
    for node in nodes:
        if end is not None:
            text += "," if node.start_mark.index == end + 1 else ", "
        plain = isinstance(node, yaml.ScalarNode) and not node.style
        text += node.value if plain else "…"
        end = node.end_mark.index
    return text


def _from_file(path: str | Path) -> _Layer:
    layer = _Layer(str(path), lines={})
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise layer.fault((), f"it is larger than the {MAX_BYTES} bytes allowed")
        # Text that is copied from a web page has no-break spaces where YAML needs plain ones.
        text = content.decode(_encoding(content)).replace("\N{NO-BREAK SPACE}", " ")
        if node := yaml.compose(text, Loader=yaml.BaseLoader):
            layer.settings = layer.read(node, ())
    except UnicodeDecodeError as error:
        raise layer.fault((), f"byte {error.start} is not valid text; save the file as UTF-8") from None
    except RecursionError:
        raise layer.fault((), "it is nested too deeply, or an alias contains itself") from None
    except yaml.MarkedYAMLError as error:
        raise ValueError(f"{path}, {_syntax_fault(error, text)}") from None
    except (OSError, yaml.YAMLError) as error:
        raise layer.fault((), error) from None
    if not isinstance(layer.settings, dict):
        raise layer.fault((), f"got {layer.settings!r}; allowed: lines of `key: value`")
    return layer


def _syntax_fault(error: Any, text: str) -> str:
    mark, start = error.problem_mark, error.context_mark
    if text[mark.index : mark.index + 1] == "\t":
        return f"line {mark.line + 1}: it has a tab; allowed: spaces"
    context = f" ({error.context} that starts on line {start.line + 1})" if start and error.context else ""
    return f"line {mark.line + 1}: this is not YAML: {error.problem}{context}"


def _from_word(word: str) -> _Layer:
    key, _, text = word.partition("=")
    text = text.strip("'\"")  # as Snakemake does, which quotes the words that it hands to a cluster's jobs
    layer = _Layer("--config", {key: text})
    with suppress(yaml.YAMLError, RecursionError):  # then it is plain text
        if node := yaml.compose(text, Loader=yaml.BaseLoader):
            layer.settings[key] = layer.read(node, (key,))
    return layer


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(content.find(b"\0"), "utf-8-sig")


def _preset_file(root: Path, name: str) -> Path:
    presets = {path.stem: path for path in sorted((root / "workflow" / "presets").glob("*.yaml"))}
    if name.lower() not in presets and not Path(name).is_file():
        raise ValueError(f"preset: got {name!r}; allowed: {', '.join(presets)}, or the path of a file")
    return presets.get(name.lower(), Path(name))
