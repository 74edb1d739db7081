import numpy as np
import pytest

from isp.errors import InputError
from isp.stages._defect_map import read_defect_map

ERRORS = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "####", "#NV", "#WERT!", "#¡VALOR!"]
ERRORS += ["#Н/Д", "#ДЕЛ/0!", "#VÆRDI!", "#¿NOMBRE?", "Err:502"]
ROWS = ["{0},5", "{0};{0}", '"{0}","5"', " {0}\t5", "{0} 5", "5,{0}"]
COMMENTS = ["####", "#### hot pixels ####", "#12,34", "#ROW,COL", "#TODO", "#NOTE! see the log"]
COMMENTS += ["# N/A,5", "#N/A rows were removed", "########,,", "#NVIDIA,2", "### 3 hot pixels"]


@pytest.mark.parametrize("error", ERRORS)
def test_a_spreadsheets_error_is_refused_with_its_line(tmp_path, error):
    for row in ROWS:
        for before in ("row,column", "1,2"):
            (tmp_path / "a.csv").write_text(f"{before}\n{row.format(error)}\n3,4", "utf-8")
            with pytest.raises(InputError, match="line 2"):
                read_defect_map(tmp_path / "a.csv", (8, 8))


def test_a_labelled_first_row_of_errors_is_no_header(tmp_path):
    (tmp_path / "a.csv").write_text("kind,row,column\nhot,#N/A,#N/A\nhot,3,4")
    with pytest.raises(InputError, match="line 2"):
        read_defect_map(tmp_path / "a.csv", (8, 8))


@pytest.mark.parametrize("comment", COMMENTS)
def test_comments_stay_comments(tmp_path, comment):
    (tmp_path / "a.csv").write_text(f"{comment}\n1,2\n{comment}\n3,4 #N/A")
    assert np.argwhere(read_defect_map(tmp_path / "a.csv", (8, 8))).tolist() == [[1, 2], [3, 4]]
