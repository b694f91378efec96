import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_fusion.outputs.jsonl import JsonlWriter, written_rates
from support.decisions import decision, knowing

PLAN = Plan(((433e6, 433.1e6), (433.1e6, 433200000.5), (434e6, 434.1e6)), 0.1)


def records(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in path.read_text().splitlines()]


def test_the_records_are_whole_on_disk_as_soon_as_they_are_written(tmp_path):
    path = tmp_path / "out.jsonl"
    with JsonlWriter(path) as writer:
        writer.write(knowing(decision(".#?", plan=PLAN), steady_db=[-5.2, np.inf, 0]))
        assert path.read_text().splitlines() == [
            '{"type":"plan","version":1,"slot_s":0.1,"subbands_hz":'
            "[[433000000,433100000],[433100000,433200000.5],[434000000,434100000]]}",
            '{"type":"decision","slot":0,"time":"2026-01-05T10:00:00.000000Z",'
            '"nodes":["roof","lab"],"busy":[false,true,null],"snr_db":[-20.0,10.0,null],'
            '"p_false_alarm":[0.001,0.001,null],"p_miss":[0.05,0.05,null],'
            '"test":["energy","energy",null],"weakest_snr_db":[-6.4,-6.4,null],'
            '"steady_snr_db":[-5.2,999.0,null],'
            '"floors":["other tunings","other tunings"]}',
        ]


def test_figures_that_are_not_finite_or_not_known_are_null(tmp_path):
    odd = decision("#.?", plan=PLAN, level=np.array([np.inf, np.nan, 2.0]))
    with JsonlWriter(tmp_path / "out") as writer:
        writer.write(odd)
    assert records(tmp_path / "out")[1]["snr_db"] == [None, None, None]


@given(st.floats(0, 1))
def test_a_rate_keeps_four_digits_however_small(rate):
    assert written_rates(np.array([rate]))[0] == pytest.approx(rate, rel=5.01e-4, abs=0)


def test_a_restart_or_a_new_plan_brings_a_new_plan_record(tmp_path):
    slower = replace(PLAN, slot_s=1)
    with JsonlWriter(tmp_path / "out") as writer:
        for slot, plan in ((0, PLAN), (1, PLAN), (0, PLAN), (1, slower)):
            writer.write(decision("...", slot, plan=plan))
    assert "".join(record["type"][0] for record in records(tmp_path / "out")) == "pddpdpd"


@pytest.mark.parametrize("path", ["missing/out.jsonl", ".", "/dev/full"])
def test_a_path_that_cannot_be_written_gets_one_message(path, tmp_path):
    with pytest.raises(SscdError, match="cannot write"), JsonlWriter(tmp_path / path) as writer:
        writer.write(decision("...", plan=PLAN))
