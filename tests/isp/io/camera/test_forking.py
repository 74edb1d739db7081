import os
import subprocess
import sys

import pytest

PROGRAM = """
import multiprocessing, sys

def total():
    import isp
    return int(isp.read_raw(sys.argv[1]).counts.sum())

if sys.argv[2] == "rawpy":
    import rawpy
    rawpy.imread(sys.argv[1]).postprocess()
else:
    total()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(total).get(30) == total()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.parametrize("parent", ["isp", "rawpy"])
def test_a_forked_child_reads_after_its_parent_has_used_openmp(data, parent):
    command = [sys.executable, "-c", PROGRAM, data / "raw/kodak_dc50.kdc", parent]
    subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "2"})
