"""What holds for both formats: how files are opened, saved in other ways, and refused."""

import bz2
import codecs
import gzip
import io
import lzma
import pickle
import re
import subprocess
import sys
import tracemalloc
import zipfile

import pytest

from gpuipm.errors import FormatWarning, ReadError
from gpuipm.formats import loading, read
from tests.formats.support import (
    SAMPLE,
    SAMPLE_FIXED_MPS,
    SAMPLE_LP,
    SAMPLE_MPS,
    differences,
    parse,
    parse_with_warning,
    refusal,
)

PACKERS = [gzip.compress, bz2.compress, lzma.compress]
KEYWORD = re.compile(r"(?m)^(?:[A-Z]\w+(?: To)?| (?:[NLGE]|UP|LO|FR) )|MAX|free")
RESAVINGS = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n"),
    "line separator": lambda text: text.replace("\n", "\u2028"),
    "no last line end": str.rstrip,
    "DOS end of file": lambda text: text + "\x1a",
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \t\n\n"),
    "trailing spaces": lambda text: text.replace("\n", "  \n"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "wide gaps": lambda text: text.replace(" ", " " * 1000),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "zero-width spaces": lambda text: text.replace(" Rye", " \u200bRye", 1),
    "lower case": lambda text: KEYWORD.sub(lambda word: word[0].lower(), text),
    "upper case": lambda text: KEYWORD.sub(lambda word: word[0].upper(), text),
}


@pytest.fixture(params=[SAMPLE_MPS, SAMPLE_LP], ids=["mps", "lp"])
def text(request):
    return request.param


@pytest.mark.parametrize("name", ["model.mps", "MODEL.LP", "model.txt", "model", "model.lp.gz"])
def test_content_decides_the_format(text, name, tmp_path):
    path = tmp_path / name
    path.write_text(text)
    assert differences(read(path), SAMPLE) == []
    assert differences(read(str(path)), SAMPLE) == []


@pytest.mark.parametrize("mode", ["r", "rb"])
def test_open_file_is_read_and_left_open(text, mode, tmp_path):
    path = tmp_path / "model"
    path.write_text(text)
    with path.open(mode) as file:
        assert differences(read(file), SAMPLE) == []
        assert not file.closed


def test_text_stream_with_a_byte_order_mark(text):
    assert differences(read(io.StringIO("\ufeff" + text)), SAMPLE) == []


def test_text_stream_in_the_wrong_encoding(text):
    with pytest.raises(ReadError, match="wrong encoding"):
        read(io.TextIOWrapper(io.BytesIO(text.encode("utf-16")), "utf-8"))


@pytest.mark.parametrize("pack", PACKERS)
def test_compression(text, pack):
    packed = pack(text.encode())
    assert differences(parse(packed), SAMPLE) == []
    assert "cut short" in refusal(packed[:-9]).cause
    assert "damaged" in refusal(packed[:30] + bytes(20) + packed[50:]).cause


def test_other_archives_are_named(text):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as folder:
        folder.writestr("model", text)
    assert "zip archive" in refusal(archive.getvalue()).cause


@pytest.mark.parametrize("resave", RESAVINGS.values(), ids=RESAVINGS)
def test_saved_in_another_way(text, resave):
    assert differences(parse(resave(text)), SAMPLE) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode(text, encoding, mark):
    problem = parse((mark + text.replace("Rye", "Żyto米")).encode(encoding))
    assert problem.col_names[1] == "Żyto米"
    assert differences(problem, SAMPLE) == ["col_names"]


@pytest.mark.parametrize("sample", [SAMPLE_MPS, SAMPLE_FIXED_MPS, SAMPLE_LP])
def test_legacy_code_page_in_names_is_pointed_out(sample):
    problem = parse_with_warning(sample.replace("Rye", "Blé").encode("cp1252"), "Windows-1252")
    assert problem.col_names[1] == "Blé"
    assert differences(problem, SAMPLE) == ["col_names"]


@pytest.mark.parametrize(("word", "encoding"), [("Höfe…", "cp1252"), ("農場、", "shift_jis")])
def test_legacy_code_page_in_a_comment_is_harmless(text, word, encoding):
    assert differences(parse(text.replace("A farm", word).encode(encoding)), SAMPLE) == []


@pytest.mark.parametrize("encoding", ["iso-8859-2", "utf-8"])
def test_declared_code_page(encoding):
    text = "\\ENCODING=ISO-8859-2\n" + SAMPLE_LP.replace("Rye", "Żyto")
    assert parse(text.encode(encoding)).col_names[1] == "Żyto"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"", {}, "empty"),
        (b" \r\n", {}, "empty"),
        (codecs.BOM_UTF8, {}, "empty"),
        (gzip.compress(b"", mtime=0), {}, "empty"),
        (b"* nothing", {}, "only comments"),
        (b"* nothing", {"format": "mps"}, "only comments"),
        (b"\\ nothing", {"format": "lp"}, "only comments"),
        (b"a,b\n1,2\n", {}, "neither MPS"),
        (b"\x7fELF\x02\x01\x01\0\0", {}, "not text"),
        (SAMPLE_LP.encode("utf-16")[:-1], {}, "UTF-16 text, but is damaged"),
        (SAMPLE_LP, {"format": "mps"}, "expected NAME or ROWS"),
        (SAMPLE_MPS, {"format": "lp"}, "expected Minimize or Maximize"),
    ],
)
def test_no_model(content, options, cause):
    assert cause in refusal(content, **options).cause


@pytest.mark.parametrize(("name", "cause"), [("a.lp.gz", "Minimize"), ("a.MPS", "NAME or ROWS")])
def test_name_decides_where_the_content_does_not(name, cause, tmp_path):
    (tmp_path / name).write_text("Maxmize x")
    with pytest.raises(ReadError, match=f"line 1: expected {cause}"):
        read(tmp_path / name)


def test_every_cut_off_file_is_refused(text):
    for length in range(len(text.rstrip())):
        assert refusal(text[:length]).cause


def test_error_has_file_line_text_and_cause(tmp_path):
    path = tmp_path / "farm.mps"
    path.write_bytes(SAMPLE_MPS.replace("Blend 2", "Blend two").replace("\n", "\r\n").encode())
    with pytest.raises(ReadError) as caught:
        read(path)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, ValueError)
        assert (error.file, error.line, error.text) == (str(path), 12, "Wheat Blend two")
        assert str(error) == f"{path}, line 12: expected a number, found 'two'\n    Wheat Blend two"


def test_messages_are_short_and_free_of_escape_codes():
    word = "\x1b[2J\u202e{}" + "z" * 10_000
    message = str(refusal(SAMPLE_MPS.replace("Blend 2", f"{word} 2")))
    assert r"'\x1b[2J\u202e{}zzz" in message
    assert message.replace("\n", "").isprintable()
    assert len(message) < 300


def test_warnings_point_at_the_caller_and_are_counted():
    with pytest.warns(FormatWarning, match=r"line 3: .* \(and 1 more like it\)") as caught:
        read(io.StringIO("min\nst\n x + 1 >= 2\n y + 1 >= 2\nend"))
    assert [warning.filename for warning in caught] == [__file__]


def test_bad_arguments(tmp_path):
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent.mps")
    with pytest.raises(TypeError, match="path must be"):
        read(3)
    with pytest.raises(TypeError, match="relax must be"):
        parse(SAMPLE_LP, relax="no")
    with pytest.raises(TypeError, match="maximize must be"):
        parse(SAMPLE_LP, maximize="max")
    with pytest.raises(ValueError, match="format must be one of"):
        parse(SAMPLE_LP, format="nl")


def test_long_line():
    count = 50_000
    problem = parse(f"min {' '.join(f'+ {i} x{i}' for i in range(count))}\nend")
    assert problem.c.tolist() == list(range(count))


class TestLimits:
    @pytest.fixture(autouse=True)
    def _small_limits(self, monkeypatch):
        monkeypatch.setattr(loading, "CHUNK_BYTES", loading.MIB // 16)
        monkeypatch.setattr(loading, "MAX_LINE_BYTES", loading.MIB)
        monkeypatch.setattr(loading, "UNMEASURED_BYTES", loading.MIB)
        monkeypatch.setattr(loading, "MAX_FILE_BYTES", 16 * loading.MIB)

    @pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
    def test_line_length(self, end):
        def padded(length):
            return (SAMPLE_LP + " " * length + "\n").replace("\n", end)

        assert differences(parse(padded(loading.MIB)), SAMPLE) == []
        error = refusal(padded(loading.MIB + 1))
        assert (error.line, error.cause) == (13, "the line is longer than the limit of 1 MiB")

    def test_size(self, tmp_path):
        path = tmp_path / "large.lp"
        path.write_bytes(b"\n" * (16 * loading.MIB + 1))
        assert "limit of 16 MiB" in refusal(path.read_bytes()).cause
        with pytest.raises(ReadError, match="limit of 16 MiB"):
            read(path)

    @pytest.mark.parametrize("filler", [b"\n", b"x"])
    def test_a_bomb_is_refused_in_little_memory(self, filler):
        bomb = gzip.compress(filler * loading.MIB) * 100
        tracemalloc.start()
        try:
            assert "limit" in refusal(bomb).cause
            assert tracemalloc.get_traced_memory()[1] < 3 * loading.MIB
        finally:
            tracemalloc.stop()

    def test_a_file_that_is_measured_first_is_read_in_full(self):
        packed = gzip.compress(b"\n" * 2 * loading.MIB + SAMPLE_LP.encode())
        assert differences(parse(packed), SAMPLE) == []


def test_reading_from_a_pipe_does_not_import_numba():
    script = (
        "import sys; from gpuipm.formats import read;"
        "print(read(sys.stdin.buffer).col_names, 'numba' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], input=SAMPLE_LP, text=True, capture_output=True, check=True
    )
    assert done.stdout.strip() == "('Wheat', 'Rye', 'Stock') False"
