"""`camtwin info`, and the dump options that it shares."""

import json

import numpy as np
from pytest import approx

from isp.io import write_picture


def test_a_camera_file(camtwin, files, tmp_path):
    (tmp_path / "[red] é.dng").write_bytes(files.dng(files.counts()))
    report = camtwin("info", "[red] é.dng", "--json").json
    assert (report["width"], report["height"], report["cfa"]) == (144, 96, "rggb")
    assert (report["black_level"], report["white_balance"]) == (64, approx([2, 1, 1.6]))
    text = camtwin("info", "[red] é.dng").out
    assert all(part in text for part in ("[red] é.dng", "144x96", "Test camera", "2 1 1.6"))


def test_a_dump_with_flags(camtwin, files, tmp_path):
    (files.counts() << 4).astype(">u2").tofile(tmp_path / "a.bin")
    flags = "--size 144X96 --bits 12 --cfa BGGR --black 64 --byte-order BIG --alignment left"
    report = camtwin("info", "a.bin", *flags.split(), "--json").json
    assert (report["cfa"], report["maximum"], report["notes"]) == ("bggr", files.counts().max(), [])
    assert camtwin("info", "a.bin", "--size", "144").status == 2
    refused = camtwin("info", "a.bin", "--size", "140x96")
    assert (refused.status, refused.out, refused.err.count("\n")) == (1, "", 1)


def test_one_bad_file_does_not_stop_the_others(camtwin):
    write_picture("a.png", np.zeros((4, 6), np.uint16))
    run = camtwin("info", "missing.nef", "a.png", "--json")
    missing, picture = json.loads(run.out)
    assert run.status == 1 and "no such file" in missing["error"]
    assert (picture["kind"], picture["width"], picture["dtype"]) == ("picture", 6, "uint16")
