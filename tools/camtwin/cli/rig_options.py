"""The options that choose a scene and a camera, for every command that runs the simulator."""

from typing import Annotated

from typer import Argument, Option

SceneArgument = Annotated[
    str | None,
    Argument(
        metavar="[SCENE]",
        help="A name from `camtwin list scenes` (name:key=value sets options), or a picture.",
        show_default="motorcycle",
    ),
]
CameraOption = Annotated[
    str | None,
    Option(
        "--camera",
        metavar="NAME|FILE",
        help="A name from `camtwin list cameras`, or a TOML; see --set camera.KEY=VALUE.",
        show_default="full_frame",
    ),
]
DepthOption = Annotated[
    str | None,
    Option(
        "--depth",
        metavar="FILE|METRES",
        help="The picture's depth map (floats are metres, integers millimetres), or one distance.",
    ),
]
IlluminantOption = Annotated[
    str | None,
    Option("--illuminant", metavar="NAME|KELVIN", help="The light, such as D65, tungsten or 3200."),
]
LuxOption = Annotated[
    float | None, Option("--lux", help="The light on the scene: 5 is dusk, 500 an office.")
]
DistanceOption = Annotated[
    float | None,
    Option("--distance", metavar="METRES", help="Move the scene so that its middle is this far."),
]
SizeOption = Annotated[
    str | None,
    Option("--size", metavar="WxH", help="Read the sensor at this size, such as 1280x720."),
]
