"""Pipes as Windows shows them: they say that they can seek (CPython issue 86768)."""

import io
import os
from contextlib import contextmanager

import pytest

import railgram
from railgram.analysis.voice import wav
from railgram.schema import InputError
from railgram.support.pipes import can_seek
from railgram.telegrams.track_circuit import recording
from tests.captures.test_gathering import WHOLE


class WindowsPipe(io.FileIO):
    def seekable(self):
        return True


@contextmanager
def pipe(data):
    reading, writing = os.pipe()
    with open(writing, "wb") as sink:
        sink.write(data)
    with WindowsPipe(reading) as source:
        yield source


def test_only_files_and_memory_can_seek():
    with pipe(b"") as source, open(__file__, "rb") as file:
        assert [can_seek(each) for each in (source, file, io.BytesIO())] == [False, True, True]


def test_standard_input_is_live(monkeypatch):
    with pipe(WHOLE[:4000]) as source:
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(source)))
        reading = railgram.read("-")
        assert len(list(reading)) > 20 and reading.live


def test_no_wav_is_read_from_a_pipe_or_written_to_one(monkeypatch):
    with pipe(b"RIFF") as source, pytest.raises(InputError, match="read from a pipe"):
        monkeypatch.setattr(wav, "open", lambda *_: source, raising=False)
        wav.read_speech("speech")
    with pipe(b"") as sink, pytest.raises(InputError, match="written to a pipe"):
        monkeypatch.setattr(wav, "binary_output", lambda *_: sink)
        wav.wav_output("speech").__enter__()
    with pipe(b"RIFF") as source, pytest.raises(InputError, match="a pipe cannot be measured"):
        monkeypatch.setattr(io, "FileIO", lambda _: source)
        recording.open_wav("signal").__enter__()
