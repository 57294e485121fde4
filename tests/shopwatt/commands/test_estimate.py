import json
import math
import tomllib

import pytest

from optimisers.published.cutting import Cut, estimate
from tests.support.commands import shopwatt
from tests.support.scenarios import problem_of

SHAFT = ["--diameter-mm", 60, "--length-mm", 1200, "--depth-mm", 2, "--feed-mm", 0.25]
STEEL = [*SHAFT, "--specific-force", 2000, "--unload-kw", 1.5]


def test_the_energy_is_cutting_basic_and_friction():
    # 2 m/s at the tool and 1 mm² of chip: 2 cm³/s, for 60 s.
    cut = Cut(
        spindle_rpm=600,
        unload_kw=1.5,
        diameter_mm=200 / math.pi,
        length_mm=300,
        depth_mm=2,
        feed_mm=0.5,
        tangential_force_n=2000,
        axial_force_n=1000,
    )
    cutting_kj = (2000 * 2 + 1000 * 0.005) * 60 / 1000
    friction_kj = (0.452 + 0.746 / 2) * 120
    assert estimate(cut).minutes == pytest.approx(1)
    assert estimate(cut).kwh * 3600 == pytest.approx(1.2 * cutting_kj + 1.5 * 60 + friction_kj)
    from_handbook = cut.model_copy(update={"tangential_force_n": None, "specific_force": 2000})
    assert estimate(from_handbook) == estimate(cut)


def test_its_output_is_an_operation_of_a_scenario():
    name = 'Drehbank "Süd" [1]'
    done = shopwatt("estimate", name, *STEEL, "--spindle-rpm", 400, "--spindle-rpm", 800)
    order = {"id": "shaft", "operations": [tomllib.loads(done.stdout)]}
    modes = problem_of({"machines": [{"id": name}], "jobs": [order]}).modes
    assert modes.steps.tolist() == [12, 6]
    assert modes.kwh[0] > modes.kwh[1]


def test_json_stays_clean_when_a_cut_is_too_light_for_the_model():
    done = shopwatt("estimate", "lathe", *STEEL, "--spindle-rpm", 100, "--json")
    assert json.loads(done.stdout)["modes"][0]["minutes"] == 48
    assert "0.16 cm³/s" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([*STEEL, "--spindle-rpm", 0], "--spindle-rpm: should be greater than 0"),
        ([*STEEL, "--spindle-rpm", 9, "--unload-kw", 2], "--unload-kw: give it once"),
        ([*SHAFT, "--spindle-rpm", 9, "--unload-kw", 2], "either a specific force or"),
        ([*STEEL, "--spindle-rpm", 1e-3], "the mode at 0.001 rpm: minutes"),
    ],
)
def test_bad_input_is_named(arguments, said):
    done = shopwatt("estimate", "lathe", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert said in done.stderr
