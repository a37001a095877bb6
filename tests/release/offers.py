"""What a release offers, as words by path: how it is found in JSON, stored, and compared with today's.

A word is a JSON kind, `is=VALUE` for one of a few choices, `default=VALUE`, or any other fact. Paths and
words may only be added. `required` is the exception: it may only go.
"""

import json
from collections import defaultdict
from pathlib import Path

FOLDER = Path(__file__).parent
RELEASES = sorted(each.name for each in FOLDER.iterdir() if each.is_dir() and each.name[0].isdigit())
REQUIRED = "required"
KINDS = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}
TAGS = ("type", "feed")
SERIES_FORMS = ("file", "daily", "topic", "generated", "by_scenario", "value")
SAME_AS = "same as "


class Offer(defaultdict):
    def __init__(self):
        super().__init__(set)

    def note(self, path, *words):
        for end in range(1, len(path)):
            self.setdefault(path[:end], set())
        self[path].update(words)

    def document(self, path, value):
        """A null shows only that the key is there."""
        self.note(path, *([] if value is None else [KINDS[type(value)]]))
        if isinstance(value, dict):
            for key, part in value.items():
                self.document((*path, key), part)
        elif isinstance(value, list):
            for part in value:
                self.document((*path, "[]"), part)

    def schema(self, path, node, root, within=()):
        """By what a user types: the names of the definitions do not count."""
        self.note(path)
        # A section's default is that of its keys.
        if "default" in node and not (isinstance(node["default"], dict) and node["default"]):
            self.note(path, f"default={spelled(node['default'])}")
        forms = list(_forms(node, root, within))
        is_series = any(form.get("type") == "number" for form, _ in forms)
        required = defaultdict(list)
        for form, inside in forms:
            self.note(path, *_accepted(form))
            for place in [(*path, label) for label in _labels(form, is_series)] or [path]:
                self._parts(place, form, root, inside)
                if "properties" in form:
                    required[place].append(set(form.get("required", ())))
        for place, of_each_form in required.items():
            for key in set.intersection(*of_each_form):
                self.note((*place, key), REQUIRED)

    def _parts(self, path, form, root, within):
        parts = list(form.get("properties", {}).items())
        parts += [("[]", part) for part in (form.get("items"), *form.get("prefixItems", ()))]
        any_key = (form.get("additionalProperties"), *form.get("patternProperties", {}).values())
        parts += [("*", part) for part in any_key]
        parts += [(key, {}) for key in form.get("propertyNames", {}).get("enum", ())]
        for key, part in parts:
            if isinstance(part, dict):
                self.schema((*path, key), part, root, within)


def spelled(value):
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value, default=str)


def _forms(node, root, within):
    if reference := node.get("$ref"):
        if reference not in within:
            target = root
            for key in reference.split("/")[1:]:
                target = target[key]
            yield from _forms(target, root, (*within, reference))
    elif options := node.get("anyOf") or node.get("oneOf"):
        for option in options:
            yield from _forms(option, root, within)
    else:
        yield node, within


def _choices(form):
    return [form["const"]] if "const" in form else form.get("enum", [])


def _accepted(form):
    kinds = form.get("type", [])
    return [f"is={spelled(each)}" for each in _choices(form)] or (
        [kinds] if isinstance(kinds, str) else kinds
    )


def _labels(form, is_series):
    required = form.get("required", ())
    for tag in TAGS:
        if tag in required and (choices := _choices(form["properties"][tag])):
            return [f"({tag}: {choice})" for choice in choices]
    return [f"({key})" for key in SERIES_FORMS if is_series and key in required][:1]


def losses(recorded, today):
    """Each as a line to read. Of a branch that is gone, only its root is named."""
    found = []
    for path, words in recorded.items():
        if path in today:
            lost = (word for word in words - {REQUIRED} if not _is_kept(word, today[path]))
            found += [f"{_shown(path)}: {word} became {sorted(today[path])}" for word in lost]
        elif len(path) == 1 or path[:-1] in today:
            found.append(f"{_shown(path)}: gone")
    for path, words in today.items():
        if REQUIRED in words and path[:-1] in recorded and REQUIRED not in recorded.get(path, ()):
            found.append(f"{_shown(path)}: newly required")
    return sorted(found)


def _is_kept(word, words):
    if word.startswith("is="):
        value = json.loads(word.removeprefix("is="))
        return word in words or _is_kept(
            "integer" if type(value) is int else KINDS.get(type(value), ""), words
        )
    return word in words or (word == "integer" and "number" in words)


def _shown(path):
    return " > ".join(path)


def as_text(offer):
    """A sorted tree. A large branch that was there before is named and not repeated."""
    children, first = defaultdict(list), {}
    for path in sorted(offer):
        children[path[:-1]].append(path)

    def branch(path):
        return [(child[len(path) :], *sorted(offer[child])) for child in below(path)]

    def below(path):
        return [each for child in children[path] for each in (child, *below(child))]

    def lines(path):
        line, content = " " * (len(path) - 1) + " | ".join([path[-1], *sorted(offer[path])]), branch(path)
        if len(content) > 2 and (earlier := first.setdefault(tuple(content), path)) != path:
            return [f"{line} | {SAME_AS}{_shown(earlier)}"]
        return [line, *(each for child in children[path] for each in lines(child))]

    return "".join(f"{line}\n" for root in children[()] for line in lines(root))


def from_text(text):
    offer, path = Offer(), ()
    for line in text.splitlines():
        name, *words = line.lstrip(" ").split(" | ")
        path = (*path[: len(line) - len(line.lstrip(" "))], name)
        if words and words[-1].startswith(SAME_AS):
            source = tuple(words.pop().removeprefix(SAME_AS).split(" > "))
            size = len(source)
            for each in [each for each in offer if each[:size] == source and len(each) > size]:
                offer[*path, *each[size:]] = set(offer[each])
        offer[path] = set(words)
    return offer
