import subprocess
import sys
from pathlib import Path

import pytest

_SCRIPT = """
import sys
from tracking_scenes import *

def compiled():
    modules = [m for name, m in sys.modules.items() if name.startswith("semantic_mapping.tracking")]
    return {name: len(k.signatures) for module in modules for name, k in vars(module).items()
            if hasattr(k, "signatures")}

def read_only(i, frame):
    frame.class_ids.flags.writeable = frame.instance_ids.flags.writeable = False

def boxed(i, frame):
    return as_boxes(frame, 2)

before = compiled()
for inputs, sensor, spoil in (
    ((False, False, False), "lidar", read_only),
    ((True, False, False), "depth", read_only),
    ((True, True, True), "colour", boxed),
):
    Tracker(settings_with()).warm_up(*inputs)
    assert compiled() != before, f"{inputs} were compiled before they were needed"
    before = compiled()
    drive(lambda t: [CAR.at(10 + 5 * t, 1), CRATE.at(6, -2)], 3, sensor, spoil)
    assert compiled() == before, (inputs, before, compiled())
assert set(before.values()) == {1}, before
assert not {"scipy.optimize", "scipy.ndimage", "scipy.spatial"} & sys.modules.keys()
"""


@pytest.mark.slow
def test_warming_up_compiles_all_that_its_inputs_need_and_no_more():
    subprocess.run([sys.executable, "-c", _SCRIPT], cwd=Path(__file__).parents[1], check=True)
