import sys
from xml.etree import ElementTree

from matplotlib import font_manager

from railgram import telegrams
from railgram.support import pictures
from railgram.telegrams import track
from tests.support import run, shared, vectors
from tests.telegrams.samples import CTCS, build, link, restrictions, sections

TEXT = {"packet": 72, "D_TEXTDISPLAY": 0, "L_TEXTDISPLAY": 900, "T_TEXTDISPLAY": 1, "text": "南宁 $\\x$ <b>"}
TELEGRAM = build(
    CTCS,
    sections(3, "home"),
    restrictions((300, 500)),
    TEXT,
    {"packet": 5, "Q_DIR": 0, "entries": [link(900, "076-2-12-003")]},
)


def test_places_in_a_real_telegram_meet_each_other():
    shared("vectors/ctcs.jsonl")
    case = next(case for case in vectors("ctcs") if case["id"] == "real-links-gradient-speed-sections")
    features = track.features(telegrams.decode(bytes.fromhex(case["hex"])), "ctcs")
    signals = {feature.label.en: feature.start for feature in features if feature.kind == "signal"}
    assert (signals["home"], signals["station exit"]) == (2619, 4528)
    assert [(f.start, f.end, f.value) for f in features if f.kind == "speed"] == [(15, 4528, 200), (4528, 11274, 205)]
    assert [(f.direction, f.start) for f in features if f.kind == "link"] == [(1, 2599), (1, 4543), (0, 1934)]
    assert [f.value for f in features if f.kind == "gradient"] == [1, -2, -1, 2, -3]


def test_png_and_svg(tmp_path):
    for name in ("a.png", "a.svg"):
        result = run("balise", "plot", TELEGRAM.hex(), "--output", tmp_path / name, "--lang", "zh")
        assert (result.exit_code, result.stderr) == (0, "")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    assert all(label in (tmp_path / "a.svg").read_text("utf-8") for label in ("进站", "限速 45", "076-2-12-003"))


def test_chinese_needs_no_system_font_and_a_lack_is_said(tmp_path, monkeypatch):
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if font.name.startswith("DejaVu")])
    arguments = ("balise", "plot", TELEGRAM.hex(), "--output", tmp_path / "a.png", "--lang", "zh")
    with monkeypatch.context() as without:
        without.setattr(pictures, "_PACKAGE", "no-such-font-package")
        assert "pip install noto-cjk-sans-otc==0.0.1" in run(*arguments).stderr
    assert run(*arguments).stderr == ""
    assert "noto_cjk_sans_otc" not in sys.modules


def test_the_ends_of_each_restriction_and_the_area_are_written_out(tmp_path):
    data = build(CTCS, restrictions((3000, 500), (16900, 100)), restrictions((700, 0), Q_DIR="reverse", L_TSRarea=900))
    assert run("balise", "plot", data.hex(), "--output", tmp_path / "a.svg").exit_code == 0
    picture = (tmp_path / "a.svg").read_text("utf-8")
    assert all(
        text in picture for text in ("3000-3500 m", "19900-20000 m", "TSR area", "0-20000 m", "700 m", "0-900 m")
    )


def test_refusals(tmp_path):
    two_groups = TELEGRAM.hex() + "\n" + build(CTCS, sections(1), balise="076-2-12-003").hex()
    assert "--group" in run("balise", "plot", "-", "-o", tmp_path / "a.png", stdin=two_groups).stderr
    assert "nothing to draw" in run("balise", "plot", build(CTCS).hex(), "-o", tmp_path / "a.png").stderr
    assert run("balise", "plot", TELEGRAM.hex(), "-o", tmp_path / "a.jpg").exit_code == 2
    assert list(tmp_path.iterdir()) == []
    assert (
        run("balise", "plot", "-", "-o", tmp_path / "a.png", "--group", "076-2-12-003", stdin=two_groups).exit_code == 0
    )
