import base64
import random

import pytest

from railgram.support.findings import DecodeError, EncodeError, Finding
from railgram.telegrams.shaping import batch, code, columns, conditions, search, single
from tests.support import run, shared, vectors

CASES = [case for case in vectors("shaping") if "stream_hex" not in case]
GOOD = [case for case in CASES if "reject" not in case]
BAD = [case for case in CASES if "reject" in case]
each_format = pytest.mark.parametrize("form", code.FORMATS, ids=lambda form: form.name)
ONES = "ff" * 26 + "c0"
ONES_SHAPED = single.shape(bytes.fromhex(ONES)).hex()


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["id"])


def random_users(form, count, seed=1):
    chance = random.Random(seed)
    return [code.to_bytes(chance.getrandbits(form.user_bits), form.user_bits) for _ in range(count)]


def test_words_are_those_of_annex_b2():
    listed = shared("vectors/shaping-words.txt").read_text().split()
    assert list(code.WORDS) == [int(word, 8) for word in listed]


def test_words_have_the_sums_that_the_standard_gives():
    assert (len(code.WORDS), sum(code.WORDS[:512]), sum(code.WORDS)) == (1024, 267528, 1048064)


@each(GOOD)
def test_legal_vector(case):
    user, shaped = bytes.fromhex(case["user_hex"]), bytes.fromhex(case["shaped_hex"])
    form = code.BY_USER_BYTES[len(user)]
    assert single.unshape(shaped) == user
    assert columns.unshape([shaped], form) == [user]
    rebuilt = single.candidate(code.from_bytes(user, form.user_bits), case["sb"], case["esb"], form)
    assert code.to_bytes(rebuilt, form.bits) == shaped
    assert (single.shape(user) == shaped) == case["first"]
    assert set(batch.shape_many([user] * 64)) == {single.shape(user)}
    if "legal_count" in case:
        assert len(list(single.shapings(user))) == case["legal_count"]
    if "shaped_base64" in case:
        assert run("balise", "unshape", case["shaped_base64"]).stdout == case["user_hex"] + "\n"


@each(BAD)
def test_illegal_vector(case):
    shaped = bytes.fromhex(case["shaped_hex"])
    with pytest.raises(DecodeError) as caught:
        single.unshape(shaped)
    assert caught.value.field == case["reject"]
    assert columns.unshape([shaped], code.BY_SHAPED_BYTES[len(shaped)]) == [None]
    result = run("balise", "unshape", "-", stdin=case["shaped_hex"])
    assert result.exit_code == 1
    assert result.stdout.startswith(f"# line 1: {case['reject']}")


@each_format
def test_tuned_search_finds_what_the_plain_one_does(form):
    users = random_users(form, 400)
    assert search.shape(users, form) == [single.shape(user) for user in users]


@each_format
def test_tuned_conditions_agree_on_near_misses(form):
    """Repeated or decimated words break the rare conditions, which random telegrams never do."""
    chance = random.Random(2)
    telegrams = []
    for _ in range(200):
        valid = code.join(chance.choices(code.WORDS, k=form.words), 11)
        start, length = chance.randrange(form.bits), chance.randrange(300, 341)
        spoilt = code.rotate_right(valid ^ chance.getrandbits(form.bits - length), start, form.bits)
        digits, factor = f"{spoilt:0{form.bits}b}", chance.choice(conditions.UNDER_SAMPLING_FACTORS)
        inverse = pow(factor, -1, form.bits)
        telegrams.append(int("".join(digits[place * inverse % form.bits] for place in range(form.bits)), 2))
        copied = (valid ^ code.rotate_right(valid, 341 + chance.randint(-4, 4), form.bits)) & 0xFFFFFF << start
        telegrams.append((valid ^ copied) % (1 << form.bits))
    telegrams += [code.from_bytes(shaped, form.bits) for shaped in search.shape(random_users(form, 20), form)]
    words = columns.from_bytes([code.to_bytes(telegram, form.bits) for telegram in telegrams], 11, form.words)
    pairs = [
        (columns.off_synch_holds, conditions.off_synch_parsing),
        (columns.under_sampling_holds, conditions.under_sampling),
    ]
    pairs += [(columns.aperiodicity_holds, conditions.aperiodicity)] * (form is code.LONG)
    for tuned, plain in pairs:
        expected = [plain(telegram, form) is None for telegram in telegrams]
        assert set(expected) == {True, False}
        assert tuned(words, form).tolist() == expected


def test_batch_keeps_order_across_formats_chunks_and_failures(monkeypatch):
    monkeypatch.setattr(batch, "CHUNK", 200)
    users = random_users(code.LONG, 150) + random_users(code.SHORT, 150) + [b"", b"x" * 128]
    random.Random(3).shuffle(users)
    shaped = list(batch.shape_many(users))
    assert [isinstance(item, Finding) for item in shaped] == [len(user) in (0, 128) for user in users]
    good = [item for item in shaped if isinstance(item, bytes)]
    assert list(batch.unshape_many(good)) == [user for user in users if len(user) in (27, 104)]


def test_wrong_length_says_what_the_bytes_look_like():
    with pytest.raises(EncodeError, match="looks shaped already"):
        single.shape(bytes(128))
    with pytest.raises(DecodeError, match="look like user bits"):
        single.unshape(bytes(104))


def test_bad_lines_are_reported_by_number_and_the_others_done():
    result = run("balise", "shape", "-", stdin=f"# list\n{ONES}\nnot hex\n\nabcd\n{'f' * 207}\n{ONES}\n")
    lines = result.stdout.splitlines()
    assert result.exit_code == 1
    assert [lines[0], lines[4]] == [ONES_SHAPED] * 2
    assert [line[:8] for line in lines[1:4]] == ["# line 3", "# line 5", "# line 6"]
    assert "207 hex digits" in lines[3]


@pytest.mark.parametrize(
    "content",
    [
        bytes.fromhex(ONES),
        base64.b64encode(bytes.fromhex(ONES)),
        ONES[:53].encode(),
        ("ff" * 27).encode(),
        b"1" * 210,
        ("# 应答器\r\n" + bytes.fromhex(ONES).hex(" ").upper() + "\r\n").encode("utf-16"),
        ("# 应答器\r\n" + ONES).encode("gb18030"),
        ONES.encode().ljust(104),
    ],
    ids=["raw", "base64", "53 digits", "padding of ones", "binary", "utf-16", "gb18030", "text of a telegram's size"],
)
def test_forms_of_input(tmp_path, content):
    (tmp_path / "telegram").write_bytes(content)
    assert run("balise", "shape", tmp_path / "telegram").stdout == ONES_SHAPED + "\n"


def test_raw_shaped_files_are_never_taken_for_text(tmp_path):
    for user in random_users(code.SHORT, 60):
        (tmp_path / "a.tlg").write_bytes(single.shape(user))
        assert run("balise", "unshape", tmp_path / "a.tlg").stdout == user.hex() + "\n"


def test_every_shaping_on_request_reads_back():
    listing = run("balise", "shape", "--all", ONES).stdout
    assert listing.splitlines()[0].endswith("sb 20, esb 897")
    assert listing.splitlines()[-1].endswith("sb 4079, esb 466")
    assert run("balise", "unshape", "-", stdin=listing).stdout.split() == [ONES] * 413


def test_short_bits_as_a_long_telegram():
    shaped = run("balise", "shape", "--long", "00" * 27).stdout
    assert single.unshape(bytes.fromhex(shaped)) == bytes(26) + b"\x3f" + b"\xff" * 76 + b"\xfc"


def test_missing_and_binary_files_are_wrong_use(tmp_path):
    (tmp_path / "other.bin").write_bytes(bytes(range(32)) * 3)
    assert run("balise", "shape", tmp_path / "other.bin").exit_code == 2
    assert run("balise", "shape", tmp_path / "absent").exit_code == 2
