"""An uploaded file of any kind names no path to read and no plug-in to run."""

import io
import json
import stat
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from camtwin.studio import limits
from camtwin.studio.uploads import Store, Upload
from camtwin.studio.vetting import SideFiles, vetted_camera, vetted_tuning
from isp import Pipeline
from isp.errors import CamtwinError
from isp.pipeline import STAGES
from isp.vision import OPERATIONS
from sensor_sim import Camera

DEMOSAIC = {"name": "demosaic"}
_opened = None


def _note_open(event, arguments):
    if event == "open" and _opened is not None:
        _opened.append(str(arguments[0]))


sys.addaudithook(_note_open)


@pytest.fixture
def private(tmp_path, monkeypatch):
    """A folder with good side files and a plug-in. No thread may open anything in it."""
    np.save(tmp_path / "private.npy", np.ones((3, 3, 3)))
    (tmp_path / "private.csv").write_text("nm,r,g,b\n400,0,0.1,1\n500,0.1,1,0.5\n700,1,0,0\n")
    (tmp_path / "private.toml").write_text(Camera.load("phone").to_toml())
    (tmp_path / "private.py").write_text("def mine(image): return image\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setitem(globals(), "_opened", opened := [])
    yield tmp_path
    assert [name for name in opened if "private." in name and "camtwin-studio-" not in name] == []
    # The library itself reads such a name, and the watch sees it.
    Camera().updated({"color.sensitivities": "private.csv"})
    assert "private.csv" in opened


def spellings(folder, name):
    return [str(folder / name), name, f"~/{name}", "../" * 12 + str(folder / name)]


def tunings_naming(text):
    def stage(name, **values):
        return {"stages": [{"name": name, **values}, DEMOSAIC]}

    def table(value):
        return {"Kelvin": [3000, 6000], "values": [value, value]}

    yield from (stage(text), {" Stages": [{"NAME": text}]})
    yield from (stage("shading", map=text), stage("shading", **{"Second-Map": text}))
    yield from (stage("shading", map=table(text)), stage("dark_frame", files=table([text])))
    yield from (stage("defects", map=text), stage("defects", dark_frames=[text]))
    yield {"stages": [{"name": "demosaic", "method": table(text)}]}
    for method in (text, f"learned:model={text}", f"Learned :MODEL='{text}'", f"preset:x={text}"):
        yield from (stage("white_balance", method=x) for x in (method, table(method)))
    for operation in ({"name": text}, {"name": "convolve", "kernel": text}):
        yield {"stages": [DEMOSAIC], "operations": [operation]}


def cameras_naming(text):
    yield from ({"base": text}, {"BASE ": text})
    yield from ({"lens": {key: text}} for key in ("shading_table", "psf_grid", "Shading Table"))
    yield from ({"color": {"sensitivities": text}}, {"Color.Sensitivities": text})
    yield {"color": {"sensitivities": {"R": text}}}


def zipped(files, **options):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", **options) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def vet(table, folder):
    upload = Upload(("mine.toml",), folder / "mine.toml")
    if any("stages" in key.lower() for key in table):
        return vetted_tuning(table, upload, SideFiles([]))
    return vetted_camera(table, upload, SideFiles([]), folder)


@pytest.mark.parametrize("name", ["private.npy", "private.csv", "private.toml", "private.py:mine"])
def test_no_tuning_or_camera_names_a_file_that_did_not_come_with_it(private, name):
    for text in spellings(private, name):
        for table in (*tunings_naming(text), *cameras_naming(text)):
            with pytest.raises(CamtwinError):
                vet(table, private)


def test_the_route_refuses_them_alone_and_in_an_archive(tab, private):
    text = str(private / "private.npy")
    for table in (*tunings_naming(text), *cameras_naming(text)):
        files = {"mine.toml": tomli_w.dumps(table)}
        cause = tab.drop(files)["error"]
        assert cause.startswith("mine.toml: ")
        assert "camtwin-studio-" not in cause
        assert tab.drop({"all.zip": zipped(files)})["error"] == cause


def test_every_setting_that_there_is_refuses_a_path(private):
    text = str(private / "private.npy")
    tables = [
        {"stages": [DEMOSAIC], section: [{"name": entry["name"], key: text}]}
        for section, registry in (("stages", STAGES), ("operations", OPERATIONS))
        for entry in registry.describe()
        for key, form in entry["parameters"].items()
        if "'string'" in str(form)
    ]
    groups = {key: value for key, value in Camera().model_dump().items() if isinstance(value, dict)}
    tables += [{group: {key: text}} for group, keys in groups.items() for key in keys]
    for table in tables:
        with pytest.raises(CamtwinError):
            vet(table, private)


def test_a_plug_in_does_not_run_although_it_comes_with_its_tuning(tab, tmp_path):
    code = f"open({str(mark := tmp_path / 'ran')!r}, 'w').close()\ndef mine(image): return image\n"
    for text in ("mine.py:mine", "MINE.PY:mine", "mine.py/", "mine.py "):
        for table in tunings_naming(text):
            assert "error" in tab.drop({"t.toml": tomli_w.dumps(table), "mine.py": code}), table
    assert "no RAW file" in tab.drop({"mine.py": code})["error"]
    assert not mark.exists()


def test_a_path_means_only_the_upload_of_that_name(tab, private, dng):
    np.save(buffer := io.BytesIO(), np.full((3, 3), 2.0))
    tuning = Pipeline.preset("realtime").updated({"shading.map": private / "private.npy"})
    opened = tab.open({"t.toml": tuning.to_toml(), "private.npy": buffer.getvalue(), "a.dng": dng})
    tab.ask(file=opened["file"]["token"], pipeline={"preset": opened["tuning"]["token"]})
    with zipfile.ZipFile(io.BytesIO(tab.download("tuning.zip").content)) as bundle:
        assert bundle.read("private.npy") == buffer.getvalue()
    # A later upload cannot name it, nor can another tab.
    assert "opens no file by name" in tab.drop({"t.toml": tuning.to_toml()})["error"]


def test_an_archive_writes_and_links_nowhere(tab, private, dng):
    link = zipfile.ZipInfo("map.npy")
    link.create_system, link.external_attr = 3, (stat.S_IFLNK | 0o777) << 16
    files = {
        "t.toml": Pipeline.preset("realtime").updated({"shading.map": "map.npy"}).to_toml(),
        link: str(private / "private.npy"),
        "../" * 12 + str(private / "escaped.dng"): dng,
    }
    opened = tab.open({"all.zip": zipped(files)})
    request = {"file": opened["file"]["token"], "pipeline": {"preset": opened["tuning"]["token"]}}
    assert tab.refusal(**request).startswith("map.npy: not a complete NPY array")
    assert not (private / "escaped.dng").exists()


def test_archives_and_drops_are_capped(tab, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UPLOAD_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_FILES", 3)
    large = zipped({"a.raw": bytes(20_000)}, compression=zipfile.ZIP_DEFLATED)
    many = {f"{index}.npy": b"x" for index in range(4)}
    assert "above the studio's limit" in tab.drop({"a.zip": large})["error"]
    assert "3 files at once" in tab.drop(many)["error"]
    assert "3 files at once" in tab.drop({"a.zip": zipped(many)})["error"]
    assert "no RAW file" in tab.drop({"a.zip": zipped({"inner.zip": large})})["error"]
    assert "cannot be read" in tab.drop({"a.zip": large[:-30]})["error"]
    monkeypatch.setattr(limits, "MAX_STORED_BYTES", 1500)
    tab.open({"a.dng": bytes(1000)})
    assert "too many files" in tab.put(bytes(1000)).json()["detail"]


def test_a_pickle_is_never_loaded(tab, dng, tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(array := io.BytesIO(), np.array([Touch()], object), allow_pickle=True)
    array, model = array.getvalue(), zipped({"kind.npy": array.getvalue()})
    file = tab.upload(dng)
    for key, value, side in (
        ("shading.map", "a.npy", {"a.npy": array}),
        ("defects.map", "a.npy", {"a.npy": array}),
        ("white_balance.method", "learned:model=a.npz", {"a.npz": model}),
    ):
        text = Pipeline.preset("realtime").updated({key: value}).to_toml()
        token = tab.open({"t.toml": text, **side})["tuning"]["token"]
        assert "a.np" in tab.refusal(file=file, pipeline={"preset": token})
    for key, side in (("shading_table", {"a.npy": array}), ("psf_grid", {"a.npz": model})):
        text = tomli_w.dumps({"base": "phone", "lens": {key: next(iter(side))}})
        token = tab.open({"c.toml": text, **side})["camera"]["token"]
        assert "a.np" in tab.refusal(rig={"camera": token})
    alone = tab.open({"a.npy": array})["file"]
    assert tab.refusal(file=alone["token"], layout=alone["layout"]).startswith("a.npy: ")
    assert not (tmp_path / "ran").exists()


def test_other_systems_files_name_nothing(tab, private):
    path = private / "private.csv"
    lens = "camera_matrix: [200, 0, 160, 0, 200, 120, 0, 0, 1]\ndistortion_coefficients: []\n"
    yaml = f"{lens}a: !!python/object/apply:builtins.open [{path}]\nb: !include {path}\n"
    assert "camera" in tab.open({"a.yaml": yaml})
    xml = f'<!DOCTYPE a [<!ENTITY b SYSTEM "file://{path}">]><a><camera_matrix>&b;</camera_matrix></a>'
    assert "entities" in tab.drop({"a.xml": xml})["error"]
    # The importer repeats an unknown block's name in a comment of the camera's file.
    block = f'x\nbase = "{private / "private.toml"}"\n'
    algorithms = [{block: {"file": str(path)}}, {"rpi.black_level": {"black_level": 4096}}]
    tuning = json.dumps({"version": 2.0, "target": "bcm2835", "algorithms": algorithms})
    assert "tuning" in tab.open({"a.json": tuning})


def test_no_request_names_a_path_through_a_table_a_layout_or_another_pipeline(tab, private, dng):
    file = tab.upload(dng)
    for text in (str(private / "private.npy"), "private.py:mine"):
        table = {"gain": [1, 2], "values": ["photo", text]}
        for stage, key in (("demosaic", "method"), ("shading", "map"), ("tone", "white")):
            pipeline = {"stages": {stage: {key: table}}}
            assert key in tab.refusal(pipeline=pipeline)
            assert key in tab.refusal(view={"against": pipeline})
        assert "preset" in tab.refusal(view={"against": {"preset": text}})
        assert "no operation" in tab.refusal(pipeline={"operations": [{"name": text, "kept": 0}]})
        for key in ("cfa", "pixel_format", "black"):
            assert key in tab.refusal(file=file, layout={key: text})


def test_a_picture_is_held_to_the_studios_limit_as_a_scene_and_as_a_side_file(tab, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PIXELS", 1_000_000)
    Image.new("RGB", (1100, 1000)).save(picture := io.BytesIO(), "jpeg")
    files = {"a.jpg": picture.getvalue()}
    assert "above the limit" in tab.drop(files)["error"]
    table = {"stages": [DEMOSAIC], "operations": [{"name": "subtract", "other": "a.jpg"}]}
    assert "above the limit" in tab.drop(files | {"t.toml": tomli_w.dumps(table)})["error"]


def test_what_a_tab_opened_is_its_own_and_goes_with_it(studio, open_tab):
    first, second = open_tab(), open_tab()
    Image.new("RGB", (40, 30)).save(picture := io.BytesIO(), "png")
    files = {"t.toml": Pipeline.preset("photo").to_toml(), "c.toml": 'base = "phone"'}
    opened = first.open(files | {"a.png": picture.getvalue()})
    assert "unknown" in second.refusal(pipeline={"preset": opened["tuning"]["token"]})
    for kind in ("camera", "scene"):
        assert "unknown" in second.refusal(rig={kind: opened[kind]["token"]})
    stored = first.session.shelf.scenes[opened["scene"]["token"]].path
    assert stored.exists()
    first.socket.close()
    studio.wait_until(lambda: not stored.parent.parent.exists())


@pytest.mark.parametrize(("method", "route"), [("PUT", "open?name=a&size=0"), ("POST", "solve")])
def test_the_new_routes_answer_only_their_own_page(studio, tab, method, route):
    path = f"api/tabs/{tab.name}/{route}"
    assert studio.request(method, path).status_code == 200
    assert studio.request(method, path, headers={"origin": "null"}).status_code == 403
    assert studio.request(method, f"api/tabs/unknown/{route}").status_code == 404


@given(st.lists(st.sampled_from(["..", ".", "/", "\\", "~", "\0", "é" * 150, "a.py:b", " "])))
def test_any_name_is_stored_inside_the_tabs_folder(pieces):
    store = Store()
    root = store.new_folder().parent
    path = store._new("".join(pieces)).path
    path.write_bytes(b"x")
    assert path.resolve().parent.parent == root
    store.close()


@pytest.mark.filterwarnings("error")
def test_a_store_that_nobody_closes_goes_quietly_with_its_owner():
    store = Store()
    root = store.new_folder().parent
    del store
    assert not root.exists()
