import pytest

WESTERN = ["Größe", "durée µs"]


def table(names):
    return ",".join(names) + "\n1.5,2\n2.5,7\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_needs_no_guess(read, encoding):
    got = read(table(WESTERN).encode(encoding))
    assert (got.columns, got.notices) == (WESTERN, [])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", WESTERN),
        ("utf-16-le", WESTERN),
        ("utf-16-be", WESTERN),
        ("cp1251", ["продолжительность извержения", "время ожидания в минутах"]),
        ("cp932", ["噴火の継続時間", "つぎの噴火までの待ち時間"]),
    ],
)
def test_a_guess_is_noticed(read, encoding, names):
    got = read(table(names).encode(encoding))
    assert got.columns == names
    assert encoding in got.notices[0]


def test_a_named_encoding_is_obeyed_or_refused_with_the_line(read, refusal):
    content = table(["łąka", "y"]).encode("cp1250")
    assert read(content, encoding="cp1250").columns == ["łąka", "y"]
    assert "line 2 is not utf-8" in refusal(b"Title\n" + content, encoding="utf-8")


def test_accents_match_however_they_are_stored(read):
    assert read(table(["dure\u0301e", "y"]), columns=["durée"]).columns == ["durée"]


def test_binary_content_is_refused(refusal):
    assert "not text" in refusal(bytes(range(20)) * 50)
