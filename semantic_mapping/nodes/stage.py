"""A node that is fed by ingest: it joins a run, resumes it after a restart, and saves its part."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.callback_groups import ReentrantCallbackGroup
from std_msgs.msg import Header

from semantic_mapping.core.datatypes import Corrections, Odometry, Refinement, State
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.tiles import is_checkpoint, saved_corrections
from semantic_mapping.errors import MapFileError
from semantic_mapping.msg import Packet
from semantic_mapping.nodes.base import BaseNode
from semantic_mapping.nodes.outputs.messages import make_header
from semantic_mapping.nodes.outputs.publisher import Output
from semantic_mapping.nodes.runs.autosaver import Autosaver, Packer
from semantic_mapping.nodes.runs.saved_maps import MapFetcher
from semantic_mapping.nodes.transport import corrections, links, wire
from semantic_mapping.nodes.transport.backfill import Backfill
from semantic_mapping.pipeline.stage import States
from semantic_mapping.settings.loading import with_values
from semantic_mapping.srv import GetSections
from semantic_mapping.storage.damage import named, naming
from semantic_mapping.storage.sections import TILED, as_section, opened, pack_baked

_DISCOVERY_S = 2.5


class StageNode(BaseNode):
    SECTIONS: tuple[str, ...] = ()  # the sections of the map file that this node reads or writes

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.run = wire.Run("")
        self.stamp_ns = 0  # of the newest input that changed the stage
        self.corrections: Corrections | None = None
        self._resumed_ns, self._given_settings = 0, self.settings
        self._refinement: Refinement | None = None
        self._last_echo = wire.Run("")
        self._has_changed = self._unsaved = False
        self._refusal: str | None = None  # why this node could not use its part of the map
        self._source = ""  # the file that this node's state came from
        self._on_corrected: Callable[[Corrections], None] | None = None
        self._seen_s: dict[links.Link, float] = {}
        self._outputs: list[Output] = []
        self._early: dict[links.Link, tuple[deque[Packet], Callable[[Packet], None]]] = {}
        self._sequences: dict[links.Link, int] = {}
        self._echo = links.Sender(self, links.RUN_ECHO)
        self._autosaver = Autosaver(self.settings.storage, self.get_namespace())
        self._fetcher = MapFetcher(self, self._take_run)
        self.create_subscription(Packet, links.RUN.topic, self.guarded(self._on_run), links.RUN.qos)
        service, group = f"{links.PREFIX}internal/{name}", ReentrantCallbackGroup()
        self.create_service(GetSections, service, self._on_get_sections, callback_group=group)
        self.every(1.0, self._flush)
        if self.settings.storage.autosave_period_s:
            self.every(self.settings.storage.autosave_period_s, self._autosave)

    def begin(self, saved: Mapping[str, State], resumed: Mapping[str, State]) -> None:
        """Start afresh, from the run's saved map or else from this node's own autosave of it."""
        raise NotImplementedError

    def states(self) -> States:
        """This node's sections, or none while it does not know where it is in the saved map."""
        return {}

    def receive(self, link: links.Link, handle: Callable[[Any], None]) -> None:
        """Call `handle` with each item that this run sends over the link."""
        callback = self.guarded(partial(self._on_packet, link, handle))
        self._early[link] = deque(maxlen=link.depth), callback
        if link.history_service:
            callback = self.guarded(Backfill(self, link, callback).take)
        self.create_subscription(Packet, link.topic, callback, link.qos)

    def follow_corrections(self, handle: Callable[[Corrections], None]) -> None:
        """Call `handle` with all of the run's corrections whenever some change."""

        def take(whole: Corrections) -> None:
            self.corrections = whole
            try:
                handle(whole)
            except MapFileError as error:  # a saved map is loaded with the first corrections
                self.refuse_map(error)
                handle(whole)
            self.changed()

        self._on_corrected = take
        corrections.follow(self, take)

    @property
    def is_placed(self) -> bool:
        """False while the robot has yet to be found in the run's saved map."""
        return self.corrections is not None or not self.run.sections

    @property
    def is_only_localising(self) -> bool:
        return bool(self.run.sections) and not self.settings.relocalization.extend_map

    def output(self, kind: type, name: str, build: Callable[[], Any]) -> Output:
        """A public topic, published within a second of `changed`."""
        self._outputs.append(Output(self, kind, name, build))
        return self._outputs[-1]

    def changed(self, stamp_ns: int = 0) -> None:
        self.stamp_ns = max(self.stamp_ns, stamp_ns)
        self._has_changed = self._unsaved = True
        self.redraw()

    def redraw(self) -> None:
        for output in self._outputs:
            output.stale = True

    def skipped(self, link: links.Link, count: int) -> None:
        self.problems.drop(f"{link.name}_overload", count=count)
        self.warn(f"Too slow for the {link.name}: skipped {count}. See docs/troubleshooting.md.")

    def resume_after(self, stamp_ns: int) -> None:
        self.stamp_ns = self._resumed_ns = stamp_ns

    def is_new(self, stamp_ns: int) -> bool:
        """False for input that a latched link repeats, and that the autosave already holds."""
        return stamp_ns > self._resumed_ns

    def header(self, frame: str, stamp_ns: int | None = None) -> Header:
        steady_ns = self.stamp_ns if stamp_ns is None else stamp_ns
        return make_header(frame, steady_ns - self.run.continuity.stamp_offset_ns)

    @property
    def raw_T_odom(self) -> Array:
        """From the stages' `odom` to the robot's; they differ by resets and scan matching."""
        return invert(self.odom_T_raw)

    @property
    def odom_T_raw(self) -> Array:
        return self._odom_T_steady @ self.run.continuity.steady_T_raw

    @property
    def _odom_T_steady(self) -> Array:
        return self._refinement.odom_T_steady if self._refinement else np.eye(4)

    @property
    def map_T_odom(self) -> Array:
        """The latest of the corrections that this node follows."""
        return self.corrections.map_T_odom[-1] if self.corrections else np.eye(4)

    def has_no_sender(self, link: links.Link) -> bool:
        """Call once a second. True only after DDS has had the time to find a publisher."""
        if link not in self._seen_s or self.count_publishers(link.topic):
            self._seen_s[link] = time.monotonic()
        return time.monotonic() - self._seen_s[link] > _DISCOVERY_S

    def problem(self) -> str | None:
        if self.has_no_sender(links.RUN):
            return (
                f"No ingest_node in namespace {self.get_namespace()}. Start it, with the same "
                "namespace and ROS_DOMAIN_ID."
            )
        if self._on_corrected and self.has_no_sender(links.CORRECTIONS) and not self.is_placed:
            return "A map is loaded, but no landmark_node runs to place the robot in it."
        return None

    def echo(self, last_odometry: Odometry | None = None) -> None:
        """Tell a restarted ingest where the run stands."""
        if last_odometry:
            steady_T_base = invert(self._odom_T_steady) @ last_odometry.odom_T_base
            last_odometry = Odometry(last_odometry.stamp_ns, steady_T_base)
        self._last_echo = replace(
            self.run, sections={}, last_odometry=last_odometry, refinement=self._refinement
        )
        self._echo.send(self.run.id, self._last_echo)

    def more_statuses(self) -> list[DiagnosticStatus]:
        """A status of its own, so that a loss stays in view for the rest of the run."""
        saver = self._autosaver
        problem = " ".join(filter(None, (saver.failure, self._refusal, saver.damage)))
        return [self.status("autosave", problem, {"file": saver.path})]

    def close(self) -> None:
        self._finish_saving()
        has_saved = self._autosaver.wait()
        if failure := self._autosaver.failure:
            raise MapFileError(f"What was mapped since the last autosave may be lost. {failure}")
        if self._refusal:
            self.get_logger().warning(f"This node saved nothing. {self._refusal}")
        elif has_saved:
            self.get_logger().info(f"Saved to {self._autosaver.path}")

    def refuse_map(self, error: MapFileError) -> None:
        kept = "This part of the map is kept as it was, and not used or added to."
        self._refusal = f"{named(error, self._source)} {kept}"
        self.warn(self._refusal)
        self.begin({}, {})

    def _on_run(self, packet: Packet) -> None:
        (run,) = wire.decode(packet.data)
        is_new = run.id != self.run.id
        if is_new and self.run.id not in ("", *run.replaces):
            return  # a restarted ingest that has yet to hear our echo
        if is_new and run.checksums:
            self._fetcher.fetch(run)
        else:
            self._fetcher.cancel()
            self._take_run(run)

    def _take_run(self, run: wire.Run) -> None:
        is_new = run.id != self.run.id
        if is_new:
            self._finish_saving()
        is_news = is_new or _offsets(run) != _offsets(self.run) or run.sizes != self.run.sizes
        if run.replaces != self.run.replaces:
            self._sequences.clear()  # another ingest numbers its packets anew
        # A restarted ingest may no longer find the file that the run began from.
        self.run = run if is_new else replace(run, sections=self.run.sections)
        if is_news:  # otherwise keep the last echo, whose odometry a restarted ingest needs
            self.echo()
        before, self.settings = self.settings, with_values(self._given_settings, run.sizes)
        # The voxel size is chosen before the first input, so beginning again loses nothing.
        sized = {"occupancy", "friction"} & {*self.SECTIONS}
        if is_new or any(getattr(before, x) != getattr(self.settings, x) for x in sized):
            self._join()
        self._take_early()

    def _join(self) -> None:
        resumed = self._autosaver.saved_states(self.run, self.SECTIONS.__contains__)
        self._source = str(self._autosaver.path) if resumed else self.run.map_path
        stamps_ns = [int(state.get("input_stamp_ns", 0)) for state in resumed.values()]
        self.resume_after(max(stamps_ns, default=0))
        self._has_changed = self._unsaved = False
        self.corrections = self._refusal = None
        for output in self._outputs:
            output.reset()
        try:
            sections = {x: data for x, data in self.run.sections.items() if x in self.SECTIONS}
            self.begin({x: opened(x, sections[x], self.run.map_path) for x in sections}, resumed)
        except MapFileError as error:
            self.refuse_map(error)
        if resumed:
            self.get_logger().info(f"Resumed from {self._autosaver.path}")
            if self._on_corrected:  # otherwise replayed input would be placed with no correction
                self._on_corrected(_corrections_of(list(resumed.values())))
            self.changed()

    def _take_early(self) -> None:
        for packets, callback in self._early.values():
            # Packets of another run are held again, since a restarted ingest may yet rejoin it.
            early = [packet for packet in packets if packet.run_id not in self.run.replaces]
            packets.clear()
            for packet in early:
                callback(packet)

    def _on_packet(self, link: links.Link, handle: Callable[[Any], None], packet: Packet) -> None:
        if packet.run_id != self.run.id or (link.needs and link.needs not in self.run.sizes):
            self._early[link][0].append(packet)  # it may have overtaken its run's announcement
            return
        lost = packet.sequence - self._sequences.get(link, packet.sequence) - 1
        self._sequences[link] = packet.sequence
        if lost > 0 and link.depth > 1:
            self.skipped(link, lost)
        for item in wire.decode(packet.data):
            if isinstance(item, Refinement):
                self._refinement = item
            else:
                with naming(self._source):
                    handle(item)

    def _flush(self) -> None:
        last = self._last_echo
        if self._refinement is not last.refinement and not last.last_odometry:
            self.echo()
        for output in self._outputs:
            self.guarded(output.flush)()

    def _packer(self, baked: bool) -> Packer | None:
        if not (self.run.id and self._has_changed) or self.is_only_localising or self._refusal:
            return None
        to_resume = {
            "input_stamp_ns": np.array(self.stamp_ns),
            "input_map_T_odom": self.map_T_odom,
        }
        states = deepcopy(self.states())  # another thread packs them
        if not states:
            return None
        pack = pack_baked if baked else lambda _, state: as_section(state)
        return lambda: {name: pack(name, state | to_resume) for name, state in states.items()}

    def _autosave(self) -> None:
        if not self._autosaver.busy:
            self._save()

    def _save(self) -> None:
        # Even with no change, save again if the last save failed or the file has lost it.
        is_due = self._unsaved or (self._has_changed and not self._autosaver.is_on_disk(self.run))
        if is_due and (packer := self._packer(baked=False)):
            self._unsaved = False
            self._autosaver.save(self.run, packer)

    def _finish_saving(self) -> None:
        """The quick save comes first, in case the node is killed while it bakes its tiles."""
        self._save()
        if {*TILED} & {*self.SECTIONS} and (packer := self._packer(baked=True)):
            self._autosaver.save(self.run, packer)

    def _why_no_sections(self) -> str:
        if self._refusal:
            return f"refused its map ({self._refusal})"
        if self.is_only_localising:
            return "only localises"
        if self.run.sections:
            return "is not localised yet, or has had no input"
        return "has had no input"

    async def _on_get_sections(self, _: Any, response: Any) -> Any:
        """Answers with the sections and a remark. An answer with no run id means a failure."""
        with self.surviving():
            run_id, packer = self.run.id, self._packer(baked=True)
            remark = (self._autosaver.damage or "") if packer else self._why_no_sections()
            packet = self._autosaver.worker.submit(
                lambda: links.make_packet(run_id, ((packer or dict)(), remark))
            )
            await self.until(packet.done)
            response.sections = packet.result()
        return response


def _corrections_of(resumed: list[State]) -> Corrections:
    """A checkpoint needs all its corrections. Baked voxels lie in `map`, so need only the last."""
    for state in filter(is_checkpoint, resumed):
        return saved_corrections(state)
    return Corrections(np.zeros(1, np.int64), resumed[0]["input_map_T_odom"][None])


def _offsets(run: wire.Run) -> tuple[int, bytes]:
    return run.continuity.stamp_offset_ns, run.continuity.steady_T_raw.tobytes()
