"""The names that V4L2, libcamera and GenICam give to RAW formats."""

import re
from typing import Any

from isp.io.dumps.packing import PACKED_BITS

EXAMPLES = "SRGGB10P, SBGGR12_CSI2P, BGGR_PISP_COMP1, Y10P, BayerRG12p or BayerRG12Packed"

_ORDER = "rggb|grbg|gbrg|bggr"
_BITS = "(?P<bits>8|1[0246]|2[04])"
_FIRST_ROWS = {"rg": "rggb", "gr": "grbg", "gb": "gbrg", "bg": "bggr"}
# Each family's spelling, and the packing that each of its endings stands for.
FAMILIES = {
    f"(?P<cfa>{_ORDER}|mono)(?:16)?[-_]pisp[-_]comp1": {"": "pisp"},
    f"pisp[-_]comp1[-_](?P<cfa>{_ORDER}|mono)": {"": "pisp"},
    f"(?:bayer[-_]?(?P<cfa>rg|gr|gb|bg)|mono){_BITS}(?P<end>packed|p)?": {
        "p": "lsb",
        "packed": "gige",
    },
    f"(?:s?(?P<cfa>{_ORDER})|y|r(?=[0-9]+[-_]csi2p)){_BITS}(?P<end>[-_]csi2p|p)?": {
        "p": "mipi",
        "csi2p": "mipi",
    },
}
# V4L2's four-character codes, which v4l2-ctl prints. Letter case matters in them.
_CODES = {
    **dict(
        zip(("RGGB", "GRBG", "GBRG", "BA81"), ("srggb8", "sgrbg8", "sgbrg8", "sbggr8"), strict=True)
    ),
    **{
        code: f"s{order}{ending}"
        for ending, codes in {
            "10": "RG10 BA10 GB10 BG10",
            "12": "RG12 BA12 GB12 BG12",
            "14": "RG14 GR14 GB14 BG14",
            "16": "RG16 GR16 GB16 BYR2",
            "10p": "pRAA pgAA pGAA pBAA",
            "12p": "pRCC pgCC pGCC pBCC",
            "14p": "pREE pgEE pGEE pBEE",
        }.items()
        for code, order in zip(codes.split(), _ORDER.split("|"), strict=True)
    },
    **{
        f"PC1{letter}": f"{order}_pisp_comp1"
        for letter, order in zip("RGgBM", [*_ORDER.split("|"), "mono"], strict=True)
    },
    "GREY": "y8",
}


def fields_of(match: re.Match[str], endings: dict[str, str]) -> dict[str, Any]:
    """Return the layout's fields for a match of one of the `FAMILIES`."""
    found = match.groupdict()
    pattern = found.get("cfa") or "mono"
    fields = {"cfa": _FIRST_ROWS.get(pattern, pattern), "bits": int(found.get("bits") or 16)}
    packing = endings.get((found.get("end") or "").lstrip("-_"))
    if packing is not None and fields["bits"] in PACKED_BITS[packing]:
        fields["packing"] = packing
    elif packing is not None and fields["bits"] not in (8, 16):
        raise ValueError(f"{match[0]} is packed in a way that camtwin does not read")
    return fields


def parse_pixel_format(name: str) -> dict[str, Any]:
    """Return the `cfa`, `bits` and `packing` that a format's name stands for."""
    text = _CODES.get(name.strip(), name.strip()).lower()
    text = re.sub(r"^(v4l2_pix_fmt_|formats::|pixeltype_gvsp_)", "", text)
    text = re.sub(r"^r(?=[0-9]+$)", "y", text)
    for spelling, endings in FAMILIES.items():
        if match := re.fullmatch(spelling, text):
            return {"packing": "none"} | fields_of(match, endings)
    raise ValueError(f"'{name}' is no RAW format that camtwin knows; it reads such as {EXAMPLES}")
