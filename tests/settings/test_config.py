import codecs
import json
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from sscd_common.errors import SscdError
from sscd_common.plan import MeterOptions, Plan
from sscd_fusion.rule.detection import Detection
from sscd_fusion.settings import Config, HistorySettings, document, load_config

LAB = """\
# Labor für Funk
version: 1
listen: tcp://*:6000
publish: tcp://[::1]:6001
band:
  - {name: Météo, start: 433.05M, stop: 433.5M}
  - name: no
    center: 433.92M
    width: 50k
slot: 50ms
fft: 512
overlap: 0.25
deadline: 0.2
sweep: share
keys: clés
insecure: no
metrics: 9750
history: {path: données/h.db, max_age: 2d, max_size: 1GB}
detection:
  protect_snr_db: -12
  max_miss: [0.1, 5e-2]
  interference_budget: 1.2
  gains_db: {no: -3, café: [-10, -12], 010: 1}
"""
BAND = "band: {start: 433M, stop: 435M, subbands: 2}\n"


def load(folder, content):
    path = folder / "lab.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(path)


VARIANTS = {
    "plain": LAB,
    "byte-order mark": LAB.encode("utf-8-sig"),
    "UTF-16": LAB.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + LAB.encode("utf-16-be"),
    "UTF-16 unmarked": LAB.encode("utf-16-le"),
    "code page": LAB.replace("\n", "\r\n").encode("cp1252"),
    "two encodings": b"# f\xfcr\n" + LAB.encode(),
    "no-break spaces": LAB.replace(" ", "\xa0"),
    "quotes": LAB.replace("512", '"512"').replace("1.2", "'1.2'").replace("50k", '"50000"'),
    "units": LAB.replace("-12\n", "-12 dB\n").replace("0.25", "25%").replace("share", "Share"),
    "document marks": f"---\n{LAB}---\n",
    **{
        text: LAB.replace("433.92M", text)
        for text in ("433.92 MHz", "433.92mhz", "433_920_000", "4.3392e8")
    },
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_key_however_it_is_typed_or_saved(tmp_path, variant):
    assert load(tmp_path, VARIANTS[variant]) == Config(
        listen="tcp://*:6000",
        publish="tcp://[::1]:6001",
        plan=Plan(((433.05e6, 433.5e6), (433.895e6, 433.945e6)), 0.05, ("Météo", "no")),
        slot_s=0.05,
        meter=MeterOptions(512, 0.25),
        detection=Detection(
            protect_snr_db=-12,
            max_miss=(0.1, 0.05),
            interference_budget=1.2,
            gains_db={"no": -3, "café": (-10, -12), "010": 1},
        ),
        history=HistorySettings(tmp_path / "données/h.db", 172_800, 10**9),
        sweep="share",
        keys=tmp_path / "clés",
        metrics="127.0.0.1:9750",
        deadline_s=0.2,
    )


def test_a_guessed_code_page_is_named_only_where_it_matters(tmp_path, caplog):
    load(tmp_path, "# für\nslot: 1s".encode("cp1252"))
    assert not caplog.text
    load(tmp_path, LAB.encode("cp1252"))
    assert "line 6" in caplog.text and "Windows-1252" in caplog.text


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n", "detection:\nhistory: off\nslot: ~"])
def test_an_empty_file_is_the_defaults(tmp_path, text):
    assert load(tmp_path, text) == Config()
    assert Config().detection.false_alarm == 0.001


def test_the_manuals_examples_load(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    examples = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)
    assert [len(load(tmp_path, example).plan) for example in examples] == [32, 32, 2, 3]


def test_forms_of_a_band(tmp_path):
    assert load(tmp_path, BAND).plan == Plan(((433e6, 434e6), (434e6, 435e6)), 0.1)
    as_json = json.dumps(yaml.safe_load(BAND), indent="\t")
    assert load(tmp_path, as_json) == load(tmp_path, BAND)
    assert load(tmp_path, "band: 433M:435M").plan == Plan.uniform(433e6, 435e6, 32, 0.1)
    merged = "band:\n- &b {name: b, center: 2M, width: 1M}\n- {<<: *b, name: a, center: 1M}"
    assert load(tmp_path, merged).plan == Plan(((0.5e6, 1.5e6), (1.5e6, 2.5e6)), 0.1, ("a", "b"))


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/lab.yaml").write_text("history: data\\h.db\nkeys: ~/keys")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", "/home/radio")
    config = load_config("site/lab.yaml")
    assert (config.history.path, str(config.keys)) == (
        tmp_path / "site/data/h.db",
        "/home/radio/keys",
    )


CHANNELS = "band:\n- {name: a, start: 3M, stop: 5M}\n"
MISTAKES = [
    ("band:\n  start: 433,92M\n  stop: 435M", 2, "band.start.*comma"),
    ("\nband: {start: 433,92M, stop: 435M}", 2, "band.start has '433,92M'"),
    ("band:\n  start: 433\n  stop: 435", 2, "band.start is 433 with no unit"),
    ("band:\n  start: 2.4G\n  stop: 2483", 3, "band.stop is 2483 with no unit"),
    ("band: {start: 435M, stop: 433M}", 1, "band runs from 435 MHz to 433 MHz"),
    ("band: {start: 433M}", 1, "band has no stop"),
    ("band: {start: 1M, stop: 2M, subbands: 2.5}", 1, "band.subbands.*whole"),
    ("band: [433M, 435M]", 1, "START:STOP"),
    ("band: []", 1, "band must be a list of one"),
    (CHANNELS + "- {name: b, start: 4M, stop: 6M}", 3, r"band\[1\].*overlap"),
    (CHANNELS + "- {name: a, start: 5M, stop: 6M}", 3, "named 'a'.*line 2"),
    (CHANNELS + "- {name: b, center: 6M}", 3, "write a channel as"),
    (CHANNELS + "- {name: b, center: 9M, width: 2}", 3, "width is 2 with no unit"),
    (CHANNELS + "- {name: b, start: 1M, stop: 2M}\ndetection: {cost: [1, 2]}", 3, "lowest first"),
    ("slot: 1s\nfft: 64\nslot: 2s", 3, "slot is given twice, first on line 1"),
    ("detection:\n  cost: 1\n  'cost': 2", 3, "detection.cost is given twice"),
    ("slott: 1s", 1, "slott is not a known key; did you mean slot"),
    ("detection:\n  Max-Miss: 0.1", 2, "did you mean max_miss"),
    ("subbands: 8", 1, "subbands, under band"),
    ("pfa: 0.01", 1, "false_alarm, under detection"),
    ("band: {start:433M, stop:435M}", 1, "space after the colon"),
    ("slot:1s", 1, "space after each colon"),
    ("slot: 100", 1, "slot is 100 s.*unit"),
    ("slot: [1]", 1, "slot must be a single value"),
    ("fft: 64\noverlap: 50", 2, "overlap is 50"),
    ("detection: {max_miss: 10}", 1, "max_miss is 10; give a probability"),
    ("detection: {false_alarm: 0,001}", 1, "false_alarm has '0,001'"),
    ("detection: {cost: [1,5, 2,5]}", 1, "cost has '1,5'"),
    ("detection:\n  cost:\n  - 1\n  - .nan", 4, r"cost\[1\]"),
    ("detection: {interference_budget: [1]}", 1, "single number"),
    (BAND + "detection:\n  gains_db:\n    roof: [1,2,3]", 4, "roof is a list of 3.*2 subbands"),
    ("listen: 127.0.0.1:5750", 1, "such as tcp://127.0.0.1:5750"),
    ("listen: tcp://host:99999", 1, "tcp://HOST:PORT"),
    ("listen: tcp://127.0.0.1:5751", 1, "port of their own"),
    ("metrics: localhost", 1, "HOST:PORT"),
    ("insecure: maybe", 1, "true or false"),
    ("history: true", 1, "give a path"),
    ("history: C:\\data\\h.db", 1, "Windows path"),
    ('history: "data\\new.db"', 1, "single quotes"),
    ("history: {path: h.db, max_size: 500}", 1, "1MB"),
    ("new_key: 1\nversion: 2", 2, "version is 2.*upgrade"),
    ("band:\n\tstart: 1M", 2, "not tabs"),
    ("band: {start: 1M\nslot: 1s\nfft: 64", 1, "bracket"),
    ("slot: 1s\n---\nslot: 2s", 2, "second document"),
    ("slot: !!python/name:os.getcwd", 1, "tag"),
    ("slot: 1s\n\0\1", 2, "control character"),
    ("band: &a [*a]", 1, "anchor"),
    ("band: " + "[" * 100_000, 1, "nest more than 16"),
    ("a: &a [[[[[[[[[1]]]]]]]]]\nb: [[[[[[[[[*a]]]]]]]]]", 2, "nest more than 16"),
    ("a: &a 1\nb: [" + "*a, " * 1001 + "]", 2, "1000 aliases"),
    (
        "k0: &k0 1\n" + "".join(f"k{i + 1}: &k{i + 1} [{f'*k{i}, ' * 10}]\n" for i in range(12)),
        7,
        "aliases expanded",
    ),
]


@pytest.mark.parametrize(("text", "line", "words"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_a_mistake_is_named_with_file_line_and_key(tmp_path, text, line, words):
    with pytest.raises(SscdError, match=rf"lab\.yaml, line {line}: .*{words}"):
        load(tmp_path, text)


def test_files_that_cannot_be_settings(tmp_path):
    with pytest.raises(SscdError, match="over 4 MiB"):
        load(tmp_path, b"#" * (document.MAX_BYTES + 1))
    for path in (tmp_path, tmp_path / "missing.yaml"):
        with pytest.raises(SscdError, match="cannot read it"):
            load_config(path)


def test_lists_are_held_against_a_plan_from_flags(tmp_path):
    config = load(tmp_path, "detection:\n  cost: [1, 2]")
    config.check_plan(Plan.uniform(1e6, 2e6, 2, 0.1))
    config.check_plan(Plan.uniform(1e6, 2e6, 3, 0.1), ignore="detection.cost")
    with pytest.raises(SscdError, match=r"line 2: detection\.cost is a list of 2"):
        config.check_plan(Plan.uniform(1e6, 2e6, 3, 0.1))


def test_a_limit_that_false_alarm_overrides_is_named(tmp_path, caplog):
    load(tmp_path, "detection:\n  false_alarm: 0.01\n  max_miss: 0.1")
    assert "line 3: detection.max_miss" in caplog.text


PIECES = [*"[]{},:-#&*!|>?'\"%~\\\n\t", "<<: ", "&a ", "*a", ": ", "\n  ", "1e999", "\x85", "~x/"]


@settings(max_examples=500)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(LAB)),
            st.integers(0, 12),
            st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3),
        ),
        max_size=3,
    )
)
def test_any_edit_gives_settings_or_an_error_with_its_line(tmp_path_factory, edits):
    content = bytearray(LAB.encode())
    for start, length, piece in edits:
        content[start : start + length] = piece
    try:
        assert isinstance(load(tmp_path_factory.getbasetemp(), bytes(content)), Config)
    except SscdError as error:
        assert "lab.yaml, line " in str(error)


def test_channels_that_overlap_by_rounding_are_trimmed_to_meet(tmp_path):
    centers = "118.0417M", "118.0333M", "118.0250M", "118.0500M"
    rows = "".join(f"- {{name: {hz}, center: {hz}, width: 8.33k}}\n" for hz in centers)
    path = tmp_path / "lab.yaml"
    path.write_text(f"band:\n{rows}")
    assert load_config(path).plan.subbands_hz == (
        (118_020_835, 118_029_150),
        (118_029_150, 118_037_465),
        (118_037_535, 118_045_850),
        (118_045_850, 118_054_165),
    )
    for mistake in (
        rows.replace("8.33k", "8.5k"),
        "- {name: a, start: 1G, stop: 2.001G}\n- {name: b, start: 2G, stop: 3G}",
    ):
        path.write_text(f"band:\n{mistake}")
        with pytest.raises(SscdError, match="must not overlap"):
            load_config(path)
