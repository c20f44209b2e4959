"""WAV files: written at 8 kHz in 16 bits, read in any form."""

import wave
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from railgram.protocols.voice import pcm
from railgram.protocols.voice.g711 import SAMPLE_RATE
from railgram.protocols.voice.pcm import Samples
from railgram.support.findings import InputError, Text
from railgram.support.outputs import binary_output
from railgram.support.pipes import can_seek
from railgram.support.userfiles import FilePath

MAX_SAMPLES = (2**32 - 64) // 2
"""Of all channels together: the format counts bytes in 32 bits."""
_MAX_READ_SECONDS = 600
_MAX_READ_SAMPLES = 60_000_000


@contextmanager
def wav_output(path: FilePath, inputs: Iterable[FilePath] = (), channels: int = 1) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that appends PCM."""
    with binary_output(path, inputs) as stream:
        if not can_seek(stream):
            raise InputError(Text("a WAV file cannot be written to a pipe", "WAV文件不能写入管道").at(path))
        with wave.open(stream, "wb") as sound:
            sound.setparams((channels, 2, SAMPLE_RATE, 0, "NONE", ""))

            def append(data: bytes) -> None:
                if sound.tell() * channels + len(data) // 2 > MAX_SAMPLES:
                    raise InputError(
                        Text(
                            "the audio is longer than a WAV file can hold (4 GiB)", "音频超过了WAV文件的容量（4 GiB）"
                        ).at(path)
                    )
                sound.writeframesraw(data)

            yield append


def read_speech(path: FilePath) -> Samples:
    """A recording of at most ten minutes, as mono at 8 kHz."""
    import soundfile

    with open(path, "rb") as stream:
        if not can_seek(stream):
            raise InputError(Text("a WAV file cannot be read from a pipe", "不能从管道读取WAV文件").at(path))
        try:
            with soundfile.SoundFile(stream) as sound:
                rate = sound.samplerate
                if sound.frames > _MAX_READ_SECONDS * rate or sound.frames * sound.channels > _MAX_READ_SAMPLES:
                    raise InputError(
                        Text(f"longer than the limit of {_MAX_READ_SECONDS} s", f"超过{_MAX_READ_SECONDS} s的上限").at(
                            path
                        )
                    )
                signal = np.nan_to_num(sound.read(sound.frames, always_2d=True), posinf=1, neginf=-1).mean(axis=1)
        except (soundfile.LibsndfileError, TypeError):
            raise InputError(Text("not a readable WAV file", "不是可读取的WAV文件").at(path)) from None
    count = round(len(signal) * SAMPLE_RATE / rate)
    if not count:
        raise InputError(Text("the file holds no audio", "文件中没有音频").at(path))
    if rate != SAMPLE_RATE:
        # Cutting the spectrum at 4 kHz filters and resamples in one step.
        signal = np.fft.irfft(np.fft.rfft(signal), count) * (count / len(signal))
    return pcm.clip(np.rint(np.clip(signal, -1, 1) * 32768).astype(np.int64))
