"""A JSON Schema of model files, for editors. It takes its keys from the tables that the reader itself goes by."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from spn.expr import units
from spn.laws import Law
from spn.laws.parameters import Syntax
from spn.net.kinds import KINDS
from spn.spec import csv_reader, delays, library, loader, measures, transitions, uncertain

Schema = dict[str, Any]

# What an editor shows beside each key.
_HELP = {
    "spn": "The format version.",
    "name": "A title, for the output.",
    "description": "Free text.",
    "time_unit": "The unit of all bare times and rates. Default: h.",
    "params": "Constants. One left empty must be supplied from outside.",
    "uncertain": "For each param that is not known exactly, its law, or field data such as 3 failures in 2e6 h.",
    "error_factor": "The 95th percentile over the median.",
    "within": "The range to which the law is truncated.",
    "require": "Conditions that the params and inputs must meet.",
    "inputs": "Values that the user of this block may tie to its marking, with their defaults.",
    "ports": "Places that the user of this block supplies.",
    "places": "The initial token counts.",
    "define": "Named expressions.",
    "transitions": "What can happen.",
    "blocks": "Nets that parts in this file may use by name.",
    "parts": "Uses of blocks.",
    "alike": "Lists of parts that may be interchangeable, so that their states can be lumped.",
    "submodels": "Models that are solved for each marking, whose measures may stand in rewards.",
    "measures": "The questions to answer.",
    "truncation": "The most failures that a marking may be from the start: an order, auto or none.",
    "sweep": "For each param, a list of values or a range such as 1e-7..1e-4:7:log.",
    "architecture": "The net: a path, a library name, or the net itself.",
    "failure_modes": "The failure-mode layer: a path, a library name, or the layer itself.",
    "service": "The service layer, or a list of them.",
    "modes": "Failure modes. In their own layer: conditions, most severe first.",
    "signals": "What else a service layer may see.",
    "classes": "Service classes. The first that matches is the marking's.",
    "drives": "Expressions for the architecture's inputs.",
    "in": "Tokens taken: a place, a list of places, or a map from place to multiplicity.",
    "out": "Tokens given.",
    "inhibit": "Places that block the transition, from the multiplicity upwards.",
    "guard": "A condition for being enabled.",
    "rate": "An exponential time, by its rate.",
    "mean": "A mean time.",
    "weight": "Makes the transition immediate; competitors are chosen by weight.",
    "priority": "Among immediate transitions the highest goes first. Default: 1.",
    "servers": "The rate is multiplied by this or by the enabling degree, whichever is less. May be inf.",
    "failure": "Counts toward the truncation order.",
    "delay": "A general delay.",
    "memory": "Whether the clock runs while the transition is enabled, or restarts at every change of marking.",
    "use": "An inline block, a path, or a library name.",
    "file": "A PNPRO, PNML, Open-PSA or Galileo file.",
    "page": "The net to take from a file that has several, or the top gate of a fault tree.",
    "include": "Further files of an Open-PSA model.",
    "dialect": "Whose conventions the file follows.",
    "count": "The number of replicas.",
    "index": "A name for each replica's number, from 1, which `with` may read.",
    "cases": "Other timings. The first whose `when` holds for the params is used.",
    "with": "Values for the block's params, inputs and ports.",
    "inherit": "Params, inputs and ports that take the value of their namesakes here: a list, or true for all.",
    "table": "A CSV file with a row for each part.",
    "columns": "For a heading of the table, what its column holds: name, use, count, group, or a param.",
    "ignore": "Headings of the table's columns that are not to be read.",
    "decimal": "The table's decimal mark, where its numbers leave that open.",
    "when": "A condition for the class or the case to match.",
    "reward": "The reward rate.",
    "up": "Whether the class counts as available. Default: true.",
    "every": "The period with which the transition falls due.",
    "first": "The first time at which it falls due. Default: one period.",
    "steady": "The long-run mean.",
    "instant": "The mean at a time.",
    "cumulative": "The mean integral up to a time, or until a condition holds.",
    "average": "The mean integral up to a time, over that time.",
    "reach": "The chance that the condition holds some time.",
    "time_to": "The mean time until the condition first holds.",
    "frequency": "Long-run entries into the condition per unit of time.",
    "entries": "The mean number of entries into the condition by a time.",
    "peak": "The highest that the mean gets, and its time in each band.",
    "safety": "PFDavg, PFH, SIL and peak of the condition that a safety function has failed.",
    "mean_stay": "The mean length of a stay in the condition.",
    "distribution": "The distribution of the integral.",
    "variance": "The variance of the integral.",
    "period": "The distribution of the reward in the n-th stay in the condition.",
    "bounds": "SURE's bounds on the chance of reaching the condition.",
    "importance": "Birnbaum's importance of the event `of` for the condition, with its criticality, RAW and RRW.",
    "of": "The event whose importance is asked for, such as a component's failure.",
    "cut_sets": "The minimal sets of failed components that make the condition hold.",
    "at": "A time, or a list of times.",
    "until": "The condition that ends the integral.",
    "avoid": "A condition that must not hold first.",
    "levels": "The values y for which P(Y <= y) is wanted.",
    "quantiles": "The probabilities whose quantiles are wanted.",
    "bands": "Rising edges; each band between them gets its probability.",
    "impulses": "For a transition, what each of its firings adds to the total.",
    "averaged": "Divides the total by the time.",
    "closed_form": "Also gives the distribution as a formula, for a small chain without repair.",
    "n": "The number of the stay, from 1.",
    "method": "classic takes SURE's choices of 1986.",
    "by": "The param to differentiate by.",
    "value": "Arithmetic on params and other measures.",
    "derivative": "The derivative of a measure by a param.",
}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _either(*choices: Schema) -> Schema:
    return {"anyOf": list(choices)}


def _named(entry: Schema) -> Schema:
    return {"type": ["object", "null"], "additionalProperties": entry}


def _one_or_more(entry: Schema) -> Schema:
    return _either(entry, {"type": "array", "items": entry})


_EXPRESSION, _TEXT, _EMPTY = _ref("expression"), {"type": ["string", "number"]}, {"type": "null"}
_FLAG = {"type": "boolean"}


def _record(keys: Iterable[str], special: Schema, **more: Any) -> Schema:
    """A mapping of these keys alone. Each holds an expression, unless `special` says otherwise."""
    kinds = {"description": _TEXT, **special}
    properties = {key: kinds.get(key, _EXPRESSION) for key in keys}
    described = {
        key: {"description": _HELP[key], "allOf": [kind]} if key in _HELP else kind for key, kind in properties.items()
    }
    return {"type": "object", "properties": described, "additionalProperties": False, **more}


def _exactly_one(keys: Iterable[str]) -> list[Schema]:
    return [{"required": [key]} for key in keys]


def _reference(definition: str, folder: str) -> Schema:
    foreign = _record(
        loader.FILE_KEYS, {"include": {"type": ["string", "array"], "items": {"type": "string"}}}, required=["file"]
    )
    return _either({"type": "string", "examples": list(library.entries(folder))}, foreign, _ref(definition))


def _law(law: type[Law]) -> Schema:
    if law.syntax is Syntax.VALUE:
        return _EXPRESSION
    if law.syntax is Syntax.LIST:
        return {"type": "array", "items": _EXPRESSION, "minItems": 2, "maxItems": 2}
    return _either(*(_record(keys, {}, required=list(keys)) for keys in delays.form_keys(law)))


def _transition() -> Schema:
    arcs = _either(_one_or_more(_either(_EXPRESSION, _named(_EXPRESSION))), _EMPTY)
    laws = {name: _law(law) for name, law in delays.NAMED_LAWS.items()}
    delay = _either(
        _record(laws, laws, minProperties=1, maxProperties=1),
        _record(delays.MOMENTS, {}, required=list(delays.MOMENTS)),
    )
    special = dict.fromkeys(transitions.ARCS, arcs) | {
        "failure": _FLAG,
        "delay": delay,
        "at": _one_or_more(_EXPRESSION),
        "memory": {"enum": list(delays.MEMORIES)},
    }
    case = _record(transitions.CASE_KEYS, special, required=["when"], oneOf=_exactly_one(transitions.TIMINGS))
    special["cases"] = _one_or_more(case)
    return _record(transitions.KEYS, special, oneOf=_exactly_one(transitions.TIMINGS))


def _measure() -> Schema:
    special = dict.fromkeys(measures.SERIES, _one_or_more(_EXPRESSION)) | dict.fromkeys(measures.FLAGS, _FLAG)
    special |= {"method": {"enum": list(measures.METHODS)}, measures.IMPULSES: _named(_EXPRESSION)}
    kinds = []
    for name, kind in KINDS.items():
        needs = {"allOf": [{"oneOf": _exactly_one(group)} for group in kind.keys.needs]} if kind.keys.needs else {}
        kinds.append(_record([name, *kind.keys.all], special, required=[name], **needs))
    return _either(*kinds, _record([measures.SAFETY, "at"], {}, required=[measures.SAFETY]))


def _uncertain() -> Schema:
    def listed(count: int) -> Schema:
        return {"type": "array", "items": _EXPRESSION, "minItems": count, "maxItems": count}

    lists = dict.fromkeys(uncertain.KEYED["histogram"][0], _one_or_more(_EXPRESSION))
    laws = {name: listed(len(items)) for name, items in uncertain.LISTED.items()}
    for name, forms in uncertain.KEYED.items():
        laws[name] = _either(*(_record(keys, lists, required=list(keys)) for keys in forms))
    law = _record([*laws, uncertain.WITHIN], laws | {uncertain.WITHIN: listed(2)}, oneOf=_exactly_one(laws))
    return _either(law, {"type": "string", "pattern": r"\sfailures?\s+in\s"})


def schema() -> Schema:
    expressions, defaults = _named(_EXPRESSION), _named(_either(_EXPRESSION, _EMPTY))
    use = {"use": _reference("net", "nets"), "with": expressions}
    part = use | {
        "inherit": _either(_FLAG, _one_or_more(_TEXT)),
        "table": _TEXT,
        "columns": _named(_TEXT),
        "ignore": _one_or_more(_TEXT),
        "decimal": {"enum": list(csv_reader.DECIMAL_MARKS)},
    }
    service_class = _record(loader.CLASS_KEYS, {"modes": _one_or_more(_EXPRESSION), "up": _FLAG})
    sections = {
        **dict.fromkeys(("places", "define", "modes", "signals", "drives"), expressions),
        **dict.fromkeys(("params", "inputs"), defaults),
        "spn": {"const": loader.FORMAT_VERSION},
        "name": _TEXT,
        "time_unit": {"enum": list(units.UNIT_OF)},
        **dict.fromkeys(("ports", "require"), _either(_one_or_more(_EXPRESSION), _EMPTY)),
        "transitions": _named(_ref("transition")),
        "blocks": _named(_ref("net")),
        "alike": _named(_one_or_more(_one_or_more(_TEXT))),
        "parts": _named(_record(loader.PART_KEYS, part, anyOf=_exactly_one(["use", "table"]))),
        "submodels": _named(
            _record(loader.SUBMODEL_KEYS, {**use, "use": _either(use["use"], _ref("study"))}, required=["use"])
        ),
        "measures": _named(_ref("measure")),
        "uncertain": _named(_ref("uncertain")),
        "sweep": _named(_one_or_more(_EXPRESSION)),
        "architecture": _reference("net", "nets"),
        "failure_modes": _reference("failure_modes", "layers"),
        "service": _one_or_more(_reference("service", "layers")),
        "classes": _named(service_class),
    }
    files = {
        "net": (loader.NET_KEYS, []),
        "study": (loader.STUDY_KEYS, ["architecture"]),
        "failure_modes": (loader.MODE_KEYS, ["modes"]),
        "service": (loader.SERVICE_KEYS, ["classes"]),
    }
    extension: Schema = {"patternProperties": {f"^{loader.EXTENSION}": {}}}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "spn model",
        **_either(*map(_ref, files)),
        "definitions": {
            "expression": {"type": ["string", "number", "boolean"]},
            "transition": _transition(),
            "measure": _measure(),
            "uncertain": _uncertain(),
            **{name: _record(keys, sections, required=needed, **extension) for name, (keys, needed) in files.items()},
        },
    }
