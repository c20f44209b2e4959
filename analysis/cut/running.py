"""A cut from start to finish: check the input, choose, copy, and for an incident check the copy too."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import IO, NamedTuple

from railgram.analysis.check import check
from railgram.analysis.check.incidents import Incident
from railgram.analysis.cut.choices import Wanted, Window
from railgram.analysis.cut.copying import Copied, copy
from railgram.analysis.cut.incident import attempts, is_reproduced
from railgram.analysis.cut.survey import Survey
from railgram.analysis.links.frames import FILE_BITS
from railgram.analysis.where import Filter
from railgram.captures.batch import Batch
from railgram.captures.io.cut_marks import THINNED
from railgram.captures.io.members import PlainFile
from railgram.captures.io.sources import Source, is_capture_file, opened_source, source_name, source_size
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS
from railgram.captures.reading import Reading
from railgram.support.escaping import printable
from railgram.support.findings import COMMA, InputError, Language, Text
from railgram.support.local_time import zone_note

_NO_CAPTURE = Text(
    "cut copies captured frames, so it takes pcap and pcapng files; this is neither",
    "cut复制的是抓到的帧，只接受pcap和pcapng文件；此输入不是抓包文件",
)
_WHICH_FILE = Text(
    "each of the files has its own frame numbers, so name one, as in {example}",
    "每个文件各有自己的帧号，请指明文件，例如{example}",
)
_NOT_AN_INPUT = Text("{file} is not among the input files", "输入的文件中没有{file}")
_NO_FRAME = Text("there is no frame {frame}", "没有第{frame}帧")
_NO_INCIDENT = Text(
    "there is no incident {number}; check finds {count} in this input with these options",
    "没有故障事件{number}；按当前选项，check在此输入中找到{count}个",
)
_NOTHING = Text("no frame was chosen, so no file was written", "没有选中任何帧，未写出文件")
_FROM = Text("Cut by railgram from {files}. In its comments, {zone}.", "由railgram截取自{files}。注释中的{zone}。")
_INCIDENT = Text("Incident {number}: {summary}", "故障事件{number}：{summary}")
_MOST_NAMED = 8


class Around(NamedTuple):
    file: str | None
    frame: int


@dataclass
class Request:
    """`where` and `around` may go together. `seconds` is how much is taken on each side of a frame or an incident."""

    where: Filter | None = None
    around: Around | None = None
    incident: int | None = None
    seconds: float | None = None


@dataclass
class Cut:
    copied: Copied
    incident: Text | None = None
    is_reproduced: bool = False
    """`check` has found the incident again in the cut alone."""


@dataclass
class Cutter:
    open: Callable[[Sequence[Source]], Reading]
    """For the input. Its warnings are the user's to see."""
    reopen: Callable[[Path], Reading]
    """For the cut, with the same options."""
    lang: Language
    watched: Callable[[Reading], Iterable[Batch]]
    progress: Callable[[int | None], AbstractContextManager[Callable[[int], None]]]
    """Shows how many of so many bytes the copying has read."""

    def cut(self, sources: Sequence[Source], request: Request, output: IO[bytes]) -> Cut:
        reading = self.open(sources)
        _refuse_other_files(reading.sources)
        anchor = request.around and _key(reading, request.around)
        with TemporaryDirectory(prefix="railgram-") as folder, open(Path(folder, "texts"), "w+b") as texts:
            scratch = texts, Path(folder, "index")
            survey = Survey(reading, self.watched(reading), self.lang, scratch, request.where, anchor)
            if request.incident is not None:
                return self._incident(survey, request.incident, request.seconds, Path(folder), output)
            wanted = Wanted(survey.chosen if request.where else None)
            if request.around and anchor is not None:
                if survey.anchor_ns is None:
                    raise InputError(_NO_FRAME.filled(frame=request.around.frame).at("--around"))
                reach = round((request.seconds or 0) * SECOND_NS)
                times = max(survey.anchor_ns - reach, 0), min(survey.anchor_ns + reach, -NO_TIME - 1)
                wanted.window = Window(survey.clock, *times, anchor)
            marks = [request.where.note.say(self.lang), THINNED] if request.where else []
            return Cut(self._copy(survey, wanted, output, marks))

    def _copy(self, survey: Survey, wanted: Wanted, output: IO[bytes], notes: Sequence[str]) -> Copied:
        names = [PurePath(capture.name).name for capture in survey.reading.captures]
        files = COMMA.join(names[:_MOST_NAMED] + ["..."] * (len(names) > _MOST_NAMED))
        origin = _FROM.filled(files=files, zone=zone_note(survey.result.model.tracker.start)).say(self.lang)
        with self.progress(survey.reading.size) as update:
            copied = copy(survey, wanted, output, [*map(printable, (origin, *notes))], update)
        if not copied.frames:
            raise InputError(_NOTHING)
        return copied

    def _incident(self, survey: Survey, number: int, margin: float | None, folder: Path, output: IO[bytes]) -> Cut:
        """More and more is taken, until the cut alone gives the same verdict. If none does, the smallest stands."""
        incidents = survey.result.incidents
        if not 0 < number <= len(incidents):
            raise InputError(_NO_INCIDENT.filled(number=number, count=len(incidents)))
        incident = incidents[number - 1]
        title = _INCIDENT.filled(number=number, summary=survey.result.summary(incident))
        made: list[tuple[Path, Copied]] = []
        for wanted in attempts(survey, incident, margin):
            path = folder / ("wider.pcapng" if made else "smallest.pcapng")
            with open(path, "wb") as stream:
                made.append((path, self._copy(survey, wanted, stream, [title.say(self.lang)])))
            if is_same := self._gives_the_same(survey, incident, *made[-1]):
                break
        path, copied = made[-1 if is_same else 0]
        with open(path, "rb") as stream:
            shutil.copyfileobj(stream, output)
        return Cut(copied, title, is_same)

    def _gives_the_same(self, survey: Survey, incident: Incident, path: Path, copied: Copied) -> bool:
        offset = survey.clock.correction(copied.first_key) / SECOND_NS
        return is_reproduced(incident, survey.result, check(self.reopen(path)), offset)


@contextmanager
def as_files(given: Sequence[str]) -> Iterator[list[str]]:
    """The input is read more than once, so what comes from a pipe is saved first."""
    with TemporaryDirectory(prefix="railgram-") as folder:
        paths = list(given)
        for place, name in enumerate(given):
            if name == "-" or (os.path.exists(name) and not os.path.isdir(name) and source_size(name) is None):
                paths[place] = os.path.join(folder, f"pipe-{place + 1}")
                with opened_source(name) as pipe, open(paths[place], "wb") as saved:
                    shutil.copyfileobj(pipe, saved)
        yield paths


def _refuse_other_files(sources: Sequence[Source]) -> None:
    """Those that merely lie in the same folder or archive as the captures are passed over."""
    others = [source for source in sources if not is_capture_file(source)]
    for source in others:
        if isinstance(source, str) and not os.path.exists(source):
            with opened_source(source):
                pass
        if not isinstance(source, PlainFile) or source.named or len(others) == len(sources):
            raise InputError(_NO_CAPTURE.at(source_name(source)))


def _key(reading: Reading, around: Around) -> int:
    names = {index: source_name(each) for index, each in enumerate(reading.sources) if is_capture_file(each)}
    wanted = PurePath(around.file or "").parts
    fitting = [index for index, name in names.items() if not wanted or PurePath(name).parts[-len(wanted) :] == wanted]
    if not fitting:
        raise InputError(_NOT_AN_INPUT.filled(file=around.file).at("--around"))
    if len(fitting) > 1:
        raise InputError(_WHICH_FILE.filled(example=f"{next(iter(names.values()))}#{around.frame}").at("--around"))
    if not 0 < around.frame < 1 << FILE_BITS:
        raise InputError(_NO_FRAME.filled(frame=around.frame).at("--around"))
    return fitting[0] << FILE_BITS | around.frame
