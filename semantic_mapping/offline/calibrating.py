"""The calibration of a bag's sensors without mapping it, and the findings as text."""

from semantic_mapping.calibration.findings import Findings, Verdict
from semantic_mapping.ingest.topics import Role, roles_by_topic
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import Settings


def find_calibration(bag: Bag, topics: dict[Role, str], settings: Settings) -> Findings:
    """Read as much of the bag as the checks need, and again after each correction."""
    findings, roles = Findings(settings, corrects=True, quiet=True), roles_by_topic(topics)
    while True:
        front_end = FrontEnd(findings.settings, topics, findings=findings, quiet=True)
        for topic, _, message in bag.messages(roles):
            for role in roles[topic]:
                front_end.push(role, message, topic=topic)
            front_end.step()
            if findings.pending or findings.is_complete:
                break
        else:
            front_end.finish()
        if not findings.correct():
            return findings


def describe_findings(findings: Findings) -> list[str]:
    rows = [(x.sensor, x.quantity, x.verdict.value, x.measured) for x in findings]
    if not rows:
        return ["Calibration", "  It needs a depth camera or a LiDAR on a robot that moves."]
    a, b, c = (max(len(row[column]) for row in rows) for column in range(3))
    lines = ["Calibration", *(f"  {w:<{a}}  {x:<{b}}  {y:<{c}}  {z}" for w, x, y, z in rows)]
    faults = [x for x in findings if x.verdict in (Verdict.WRONG, Verdict.CORRECTED)]
    if faults:
        lines += ["", *(f"  {finding.cause}" for finding in faults)]
    if assignments := [text for finding in faults for text in finding.assignments]:
        lines += ["", "For the parameter file, under ros__parameters"]
        lines += [f"    {text.replace('=', ': ', 1)}" for text in assignments]
    if commands := [finding.command for finding in faults if finding.command]:
        lines += ["", "Or, for a mount, in place of its present transform"]
        lines += [f"  {command}" for command in commands]
    return lines
