import json
import re
import shutil
from pathlib import Path

import pytest
from harness import OURS, ROOT, dynamics, load, needs_ipi, properties, rows, simulation, system, warnings_in, water
from ipi.utils.io.inputs.io_xml import xml_parse_string
from ipi.utils.units import unit_to_user

import ipi_cayley
from ipi_cayley.cli._check import main

FS, CM = unit_to_user("time", "femtosecond", 1.0), unit_to_user("frequency", "inversecm", 1.0)
STOCK = {"tutorial", "metadynamics", "isotopes", "rate"}  # these begin with `tune`, or have no water
EXAMPLES = [path.relative_to(ROOT) for path in sorted(ROOT.glob("examples/**/*.xml")) if path.parent.name not in STOCK]


def written(text, *arguments, suffix=".xml", frequency=3600.0):
    source, target = Path(f"old{suffix}"), Path(f"new{suffix}")
    source.write_bytes(text if isinstance(text, bytes) else text.encode())
    assert main([str(source), "--write", str(target), "--frequency", str(frequency), *arguments]) == 0
    assert all(entry["edits"] == [] for entry in ipi_cayley.check(target, frequency)["systems"])
    return target.read_bytes().decode()


BEFORE = """<!-- water, at 25 °C -->
<simulation>
\t<output prefix='o'>
\t\t<properties stride = '28' filename='out'>[step]</properties>  <!-- <checkpoint stride='28'/> -->
\t\t<checkpoint/>
\t</output>
\t<total_steps> 5600 <!-- 1.4 ps --> </total_steps>
\t<ffdirect name='w'><pes>dummy</pes></ffdirect>
\t<system>
\t\t<initialize nbeads='4'/>
\t\t<forces><force forcefield='w'/></forces>
\t\t<ensemble><temperature units='kelvin'>300</temperature></ensemble>
\t\t<normal_modes propagator='exact' transform='matrix'/>
\t\t<motion mode='multi'>
\t\t\t<motion mode='dynamics'><dynamics mode='nvt'>
\t\t\t\t<timestep units='picosecond'> 0.00025 </timestep>
\t\t\t\t<thermostat mode='svr'><tau units='picosecond'>0.8</tau></thermostat>
\t\t\t</dynamics></motion>
\t\t\t<motion mode='t_ramp'><t_ramp><total_steps>2800</total_steps></t_ramp></motion>
\t\t</motion>
\t</system>
</simulation>
"""
CHANGES = {
    "stride = '28' f": "stride = '5' f",
    " 5600 ": " 1000 ",
    " propagator='exact'": "",
    "mode='nvt'": "mode='nvt' splitting='capped_bcocb'",
    "'picosecond'> 0.00025 ": "'femtosecond'> 1.4 ",
    "'picosecond'>0.8</tau>": "'femtosecond'>100</tau><pile_lambda>0.5</pile_lambda>",
    ">2800<": ">500<",
    "'svr'": "'pile_l'",
}


@pytest.mark.parametrize(("newline", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig")])
def test_only_the_edits_and_the_counts_of_steps_change(newline, encoding, capsys):
    expected = BEFORE
    for old, new in CHANGES.items():
        expected = expected.replace(old, new)
    assert written(BEFORE.replace("\n", newline).encode(encoding)) == expected.replace("\n", newline)
    out = capsys.readouterr().out
    assert all(
        words in out for words in ("for statics", "stride from 28 to 5", "<t_ramp>: <total_steps> from 2800 to 500")
    )


@needs_ipi(3, 3)
@pytest.mark.parametrize("indent", [None, 4])
def test_json_keeps_its_layout(indent):
    from ipi.utils.io.inputs.io_json import xmlnode_to_json

    def as_json(text):
        data = xmlnode_to_json(xml_parse_string(text))
        data["simulation"]["total_steps"] = int(data["simulation"]["total_steps"])
        return json.dumps(data, indent=indent).replace('"pes"', '"pes"  ')

    assert written(as_json(BEFORE), suffix=".json") == as_json(written(BEFORE))


def test_a_checkpoint_goes_on_for_the_time_that_it_had_left():
    load(simulation(system(dynamics(dt=0.1), OURS), steps=25, outputs="<checkpoint stride='15'/>")).run()
    resumed = load(written(Path("run.restart").read_text(), frequency=CM * 4.7))
    assert (resumed.step, resumed.tsteps, resumed.syslist[0].nm.propagator) == (15, 20, "capped_cayley")
    assert resumed.syslist[0].motion.dt == pytest.approx(0.2, rel=0.02)
    resumed.run()


def test_a_template_is_edited_once_and_replicas_keep_their_rate_of_exchange():
    subject = system(dynamics("obabo", dt=0.05), temperature="TEMP", prefix="TEMP")
    labels = "<labels>[TEMP]</labels><instance>[1.0]</instance><instance>[1.1]</instance>"
    exchange = "<smotion mode='remd'><remd><stride>40</stride></remd></smotion>"
    text = simulation(f"<system_template>{labels}<template>{subject}</template></system_template>", extra=exchange)
    loaded = load(written(text, frequency=CM * 4.7))
    assert loaded.smotion.stride == 10
    assert [each.nm.propagator for each in loaded.syslist] == ["capped_cayley"] * 2


def test_nothing_is_overwritten_and_json_needs_its_name(capsys):
    Path("input.xml").write_text(water())
    Path("link.xml").symlink_to("nowhere")
    for target in "input.xml", "link.xml", "new.json", "no/folder.xml":
        assert main(["input.xml", "--write", target]) == 2
    assert Path("input.xml").read_text() == water()
    assert {path.name for path in Path().iterdir()} == {"input.xml", "link.xml"}
    assert len(capsys.readouterr().err.splitlines()) == 4


@pytest.mark.slow
def test_the_advice_for_water_under_svr_runs_and_is_right(capsys):
    """The reference is 155 meV, within 4%."""
    outputs = properties("kinetic_cv(H){millielectronvolt}", stride=28).replace("flush='0'", "")
    load(written(water("obabo", 0.25, thermostat="svr", steps=2800, outputs=outputs))).run()
    assert warnings_in(capsys.readouterr().out) == []
    assert len(rows("run.out")) == 101
    assert rows("run.out").mean() / 16 == pytest.approx(155, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=str)
def test_every_example_is_what_we_recommend_and_comes_back_from_stock_settings(example, monkeypatch):
    """The written input runs on our water, or on no forces, in place of its client."""
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("RESTART"))
    monkeypatch.chdir(example.parent)
    (found,) = ipi_cayley.check(example.name)["systems"]
    assert found["edits"] == found["hazards"] == found["cautions"] == []
    text = re.sub(r'(<timestep units="femtosecond">)[\d.]+', r"\g<1>0.125", Path(example.name).read_text())
    text = written(text if "sampling_masses" in text else re.sub(r' splitting="\w+"', "", text))
    pes = "dummy" if "zundel" in text else "qtip4pf"
    loaded = load(
        re.sub(r'(?s)<ffsocket (name="\w+").*?</ffsocket>', rf"<ffdirect \1><pes>{pes}</pes></ffdirect>", text)
    )
    assert loaded.syslist[0].motion.dt * FS == pytest.approx(found["recommended_timestep_fs"])
    loaded.tsteps = 2
    loaded.run()
