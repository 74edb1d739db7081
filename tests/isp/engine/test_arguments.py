import numpy as np
import pytest

from isp import Pipeline, RawFrame, SettingError
from isp.pipeline import Stage, Step, Tile, kernel

pytestmark = pytest.mark.kernels


@kernel(distinct=True)
def by_name(tile, *, gains: np.ndarray, offset, planes: int, terms: np.ndarray, negate: bool):
    for plane in range(planes):
        for i in range(tile.start, tile.stop):
            value = tile.source[plane, i] * gains[plane] + offset + terms.sum()
            tile.source[plane, i] = -value if negate else value


@kernel(distinct=True)
def by_position(tile):
    tile.source[0, tile.start : tile.stop] *= tile.values[1]


ARGUMENTS = {"negate": True, "terms": [1, 2], "planes": 2, "offset": 0.5, "gains": np.arange(2, 5)}


def run(step):
    class Own(Stage):
        def plan(self, context):
            return [step]

    Own.name = "own"
    frame = RawFrame(np.ones((6, 8, 3), np.float32), "rgb")
    return Pipeline(["demosaic", Own()]).process(frame, dtype="float32").image[3, 3].tolist()


def test_arguments_reach_a_kernel_by_name_in_any_order():
    assert run(Step(by_name, arguments=ARGUMENTS, in_place=True)) == [-5.5, -6.5, 1]


def test_python_calls_it_as_the_driver_does():
    step, planes = Step(by_name, arguments=ARGUMENTS), np.ones((3, 16), np.float32)
    spare = np.zeros((2, 3, 16), np.float32)
    step.kernel(Tile(planes, *spare, np.float32(step.values), spare, 0, 16, 16, 0, 1, 0, 0, 1, 16))
    assert planes[:, 0].tolist() == [-5.5, -6.5, 1]


def test_values_by_position_still_work():
    assert run(Step(by_position, values=(9, 3), in_place=True)) == [3, 1, 1]


def test_a_step_that_disagrees_with_its_kernel_is_refused():
    with pytest.raises(SettingError, match=r"by_name takes the arguments gains.*gives gain$"):
        Step(by_name, arguments={"gain": 1})
    with pytest.raises(SettingError, match="by_position takes no arguments by name"):
        Step(by_position, arguments={"gain": 1})
