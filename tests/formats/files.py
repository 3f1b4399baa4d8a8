"""Small files as other tools write them, each element on a line of its own."""

from xml.sax.saxutils import quoteattr

from tests.support.command import command, write


def tag(element, /, *children, **attributes):
    listed = "".join(f" {key.replace('_', '-')}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{element}{listed}>{''.join(map(str, children))}</{element}>"


def edge(tail, head, kind="INPUT", **more):
    return tag("arc", tail=tail, head=head, kind=kind, **more)


def page(nodes, edges, name="net"):
    return "\n".join([f'<gspn name="{name}"><nodes>', *nodes, "</nodes><edges>", *edges, "</edges></gspn>"])


def project(*pages):
    return "\n".join(['<project name="test" version="121">', *pages, "</project>"])


def machines(fail=None, *more, tokens="2", edges=(), name="net"):
    """Machines that fail (line 5) and have one repairer of rate 3."""
    nodes = [
        tag("place", name="up", marking=tokens),
        tag("place", name="down"),
        tag("transition", **{"name": "fail", "type": "EXP", **(fail or {})}),
        tag("transition", name="repair", type="EXP", delay="3", nservers="1"),
    ]
    cycle = [edge("up", "fail"), edge("fail", "down", "OUTPUT"), edge("down", "repair"), edge("repair", "up", "OUTPUT")]
    return page([*nodes, *more], [*cycle, *edges], name)


def labelled(element, identifier, /, *children, inner="value", **labels):
    return tag(element, *(tag(key, tag(inner, text)) for key, text in labels.items()), *children, id=identifier)


def arc(source, target, *children, inner="value", **labels):
    inside = (tag(key, tag(inner, text)) for key, text in labels.items())
    return tag("arc", *inside, *children, id=f"{source} to {target}", source=source, target=target)


def pnml(*elements, **attributes):
    return "\n".join(["<pnml>", tag("net", **attributes).removesuffix("</net>"), *elements, "</net></pnml>"])


def queue(*more, place=None, serve=None, served=None, **attributes):
    """Arrivals at rate 1 to the place q (line 3), which `serve` (line 5) empties at rate 2."""
    return pnml(
        labelled("place", "q", **{"name": "q", "capacity": 2, **(place or {})}),
        labelled("transition", "arrive", rate=1, timed="true"),
        serve or labelled("transition", "serve", rate=2, timed="true"),
        arc("arrive", "q", inscription="Default,1"),
        served or arc("q", "serve", inscription="Default,1"),
        *more,
        **attributes,
    )


def mined(identifier, kind, parameters="", **more):
    keys = {"distributionType": kind, "distributionParameters": parameters, "priority": 0, "weight": 1.0, **more}
    properties = (tag("property", text, key=key) for key, text in keys.items())
    return tag("transition", tag("toolspecific", *properties, tool="StochasticPetriNet", version="0.2"), id=identifier)


def solve(folder, text, *options, name="net.xml"):
    return command("solve", write(folder, text, name), *options, "--format", "json")


def mean_of(*weights):
    """The mean of a birth-death chain whose states 0, 1, ... have these relative probabilities."""
    return sum(state * weight for state, weight in enumerate(weights)) / sum(weights)


def warnings_of(outcome):
    return "\n".join(outcome.runs[0]["warnings"])
