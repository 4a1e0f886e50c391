"""Corrections travel as changes. A node that misses some, or starts late, asks for the whole."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from semantic_mapping.core.datatypes import Corrections
from semantic_mapping.nodes.transport import links
from semantic_mapping.pipeline.corrections import CorrectionUpdate

if TYPE_CHECKING:
    from semantic_mapping.nodes.stage import StageNode


def follow(node: "StageNode", handle: Callable[[Corrections], None]) -> None:
    """Keep the node's `corrections` whole, and call `handle` with them after each update."""
    wanted, last = links.Sender(node, links.CORRECTIONS_WANTED), None

    def take(update: CorrectionUpdate) -> None:
        nonlocal last
        if update.is_whole or last == (node.run.id, update.number - 1):
            last = node.run.id, update.number
        else:  # meanwhile the newest rows are of use
            wanted.send(node.run.id, update.number)
        node.corrections = update.applied_to(node.corrections)
        handle(node.corrections)

    node.receive(links.CORRECTIONS, take)
