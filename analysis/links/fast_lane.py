"""Python's side of the kernel: it describes forms, makes plans from the slow lane's frames, and runs it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from railgram.analysis.links import steady
from railgram.analysis.links.context import Context, Tally
from railgram.analysis.links.follower import Counted
from railgram.analysis.links.frames import Flow, LinkFrame, Moment
from railgram.analysis.links.plans import EMPTY, PAYLOAD, PlanRow, halves, packed
from railgram.analysis.links.routing import MAX_DEPTH, Followed, Job, Router
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.spool import Spool
from railgram.analysis.links.steady import UNFOLLOWED, ConstantRow, FormRow, Rows, Shared, Stop
from railgram.captures.batch import Batch, Form
from railgram.support.kernel_tables import ABSENT, Index, Table
from railgram.support.kernels import Ints, prepared

MAX_PLANS, MAX_FORMS = 1 << 17, 1 << 14
"""When there are more, all are forgotten and made again as they are needed."""


class _Plan(NamedTuple):
    """It also keeps alive the objects whose rows the plan names."""

    counted: Counted
    followed: Followed
    flow: Flow
    tallies: list[Tally]


class FastLane:
    def __init__(self, context: Context, router: Router) -> None:
        self._context, self._router = context, router
        self._stops = Table(Stop, 1)
        self.stop = self._stops[0]
        self._form_index, self._forms = Index(), Table(FormRow, 64)
        self._constants, self._constants_used = Table(ConstantRow, 256), 0
        self._plan_index, self._rows = Index(), Table(PlanRow, MAX_PLANS * MAX_DEPTH)
        self._plans: dict[int, _Plan] = {}
        self._shared: Shared | None = None
        self._seen = context.arrivals.seen
        self._spool = context.payloads.spool if context.payloads else Spool.blank()

    def rows(self, batch: Batch, marks: Ints, links: Ints) -> Rows:
        """Get ready for a batch."""
        if len(self._form_index) > MAX_FORMS:
            self._form_index.clear()
            self._constants_used = 0
        watched: list[dict[int, int]] = [{} for _ in range(MAX_DEPTH)]
        for form in batch.forms.values():
            followed = self._router.of_form(form)
            needs_no_telling = not form.findings or self._router.has_batch_follower(form.example)
            if self._form_index.get(form.number) == ABSENT and (followed or needs_no_telling):
                self._describe(form, followed)
            for depth, (follower, layer, shape) in enumerate(followed):
                if shape.layers[place := follower.content_layer(shape)].valid:
                    watched[depth][form.number] = layer + place
        digests, contents = np.full((MAX_DEPTH, len(batch)), NONE), self._context.contents
        for depth, layers in enumerate(watched):
            if contents and layers:
                digests[depth] = contents.of_rows(batch, layers, marks)
        rows = Rows(batch.rows, batch.data, batch.spans.reshape(-1), digests.reshape(-1), links)
        self._shared, self._prepared_rows = None, prepared(rows)
        return rows

    def run(self, first: int, last: int) -> int:
        context = self._context
        if self._shared is None or self._seen is not context.arrivals.seen:
            shared = Shared(
                *(self._stops, context.clocks, self._form_index.slots, self._forms, self._constants),
                *(self._plan_index.slots, self._rows, context.link_rows, context.network_rows, context.counts.table),
                *(context.lanes.table, context.receivers.table, context.words.table, context.arrivals.table),
                *(context.arrivals.seen, context.silences.numbers, context.journal.ring, context.word_tables),
                self._spool,
            )
            self._shared, self._seen = prepared(shared), shared.seen
        return steady.run(self._shared, self._prepared_rows, first, last, bool(context.waiting) or context.live)

    def follow_up(self, batch: Batch, rows: Rows, row: int) -> None:
        """The kernel has taken the row, but its content is new or its count or the spool needs room."""
        which, clock = self.stop.plan, self._context.clock
        while which != NONE:
            plan, (counted, (follower, layer, shape), flow, _) = self._rows[which], self._plans[which]
            receiver, digest = counted.by.receiver, rows.contents.item(plan.depth * len(batch) + row)
            if plan.receipt == PAYLOAD and self._context.payloads:
                self._context.payloads.drain()
            elif receiver and digest != receiver.row.digest and plan.found_original == NONE and plan.receipt > EMPTY:
                pieces = [batch.layer_data(row, layer + place) for place in range(len(shape.layers))]
                frame = LinkFrame(Moment.of(clock.now, clock.frame), flow, shape, pieces)
                frame.content_digest = digest
                receiver.compare(frame, follower.content_layer(shape))
            counted.by.make_room()
            which = plan.inner

    def learn(self, key: int, jobs: Sequence[Job], counted: Sequence[Counted]) -> None:
        """The slow lane has counted a frame on these links, so frames like it may not need to take that lane."""
        slot = self._plan_index.get(key)
        if slot != ABSENT and self._holds(slot, counted):
            return
        made = [self._plan(job, each) for job, each in zip(jobs, counted, strict=False)]
        if not all(made):
            return
        if slot == ABSENT:
            if len(self._plan_index) == MAX_PLANS:
                self.forget()
            slots = self._plan_index.slots
            self._plan_index.set(key, slot := len(self._plan_index) * MAX_DEPTH)
            if self._plan_index.slots is not slots:
                self._shared = None
        for depth, (row, plan) in enumerate(filter(None, made)):
            self._count_findings(slot + depth)
            row.depth, row.inner = depth, slot + depth + 1 if depth + 1 < len(made) else NONE
            row.journal_context = self._context.journal.register(jobs[depth].frame)
            self._rows[slot + depth], self._plans[slot + depth] = row, plan

    def forget(self) -> None:
        for which in self._plans:
            self._count_findings(which)
        self._plans.clear()
        self._plan_index.clear()
        self._shared = None

    def _holds(self, slot: int, counted: Sequence[Counted]) -> bool:
        return all(
            which in self._plans
            and self._plans[which].counted == each
            and self._rows[which].generation == each.by.link.row.generation
            for which, each in enumerate(counted, slot)
        )

    def _plan(self, job: Job, counted: Counted) -> tuple[PlanRow, _Plan] | None:
        (follower, layer, frame), (count, lane) = job, counted
        link, receiver = count.link, count.receiver
        row = PlanRow(link=link.number, generation=link.row.generation, count=count.index, lane=lane.index, words=NONE)
        row.layer, row.over_tcp = layer, frame.flow.route.transport == "tcp"
        tallies = receiver.tallies(frame) if receiver else []
        if tallies is None or not follower.plan(frame, counted, row) or (receiver and not receiver.plan(frame, row)):
            return None
        row.packet_layer += layer
        return row, _Plan(counted, Followed(follower, layer, frame.shape), frame.flow, tallies)

    def _count_findings(self, which: int) -> None:
        for tally in self._plans[which].tallies if which in self._plans else ():
            tally.count += self._rows[which].new_frames
        self._rows[which].new_frames = 0

    def _describe(self, form: Form, followed: list[Followed]) -> None:
        constants = [
            ConstantRow(layer=layer + constant.layer, place=packed(place))
            for follower, layer, shape in followed
            for constant in follower.constants(shape)
            for place in halves(constant.place)
        ]
        first, number = self._constants_used, len(self._form_index)
        self._constants_used += len(constants)
        self._constants.reserve(self._constants_used)
        for place, constant in enumerate(constants, first):
            self._constants[place] = constant
        self._forms.reserve(number + 1)
        self._forms[number] = FormRow(first=first if followed else UNFOLLOWED, stop=self._constants_used)
        self._form_index.set(form.number, number)
