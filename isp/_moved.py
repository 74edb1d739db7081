"""Modules that have moved since a release. Their old paths still import, as the same objects."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "camtwin.cli.rig": "camtwin.rig",
    "isp.compiling": "isp.engine.compiling",
    "isp.control.merging": "isp.merging",
    "isp.control.merging.align": "isp.merging.align",
    "isp.control.merging.fusion": "isp.merging.fusion",
    "isp.control.merging.raw": "isp.merging.raw",
    "isp.field_docstrings": "isp.settings.field_docstrings",
    "isp.io._containers": "isp.io.camera.containers",
    "isp.io._dng": "isp.io.dng.structure",
    "isp.io._dng_metadata": "isp.io.dng.metadata",
    "isp.io._dng_private": "isp.io.dng.private",
    "isp.io._dng_reader": "isp.io.dng.reader",
    "isp.io._dng_writer": "isp.io.dng.writer",
    "isp.io._dump": "isp.io.dumps.reader",
    "isp.io._dump_advice": "isp.io.dumps.advice",
    "isp.io._dump_layout": "isp.io.dumps.layout",
    "isp.io._exif": "isp.io.tiff.exif",
    "isp.io._icc": "isp.io.pictures.icc",
    "isp.io._jpeg": "isp.io.pictures.jpeg",
    "isp.io._libraw": "isp.io.camera.reader",
    "isp.io._libraw_color": "isp.io.camera.color",
    "isp.io._libraw_probe": "isp.io.camera.probe",
    "isp.io._masked": "isp.io.camera.masked",
    "isp.io._opcodes": "isp.io.dng.opcodes",
    "isp.io._packing": "isp.io.dumps.packing",
    "isp.io._pedestal": "isp.io.dumps.pedestal",
    "isp.io._picture_reader": "isp.io.pictures.reader",
    "isp.io._picture_writer": "isp.io.pictures.writer",
    "isp.io._pixels": "isp.io.pictures.pixels",
    "isp.io._stderr": "isp.io.camera.stderr",
    "isp.io._superccd": "isp.io.camera.superccd",
    "isp.io._tags": "isp.io.tiff.tags",
    "isp.io._tiff": "isp.io.tiff.directories",
    "isp.io._ycbcr": "isp.io.pictures.ycbcr",
    "isp.jit": "isp.engine.jit",
    "isp.parameters": "isp.settings.parameters",
    "isp.pipeline.atomics": "isp.engine.intrinsics.atomics",
    "isp.pipeline.crew": "isp.engine.workers",
    "isp.pipeline.curves": "isp.engine.curves",
    "isp.pipeline.driver": "isp.engine.driver",
    "isp.pipeline.executor": "isp.engine.executor",
    "isp.pipeline.fast_math": "isp.engine.kernels.fast_math",
    "isp.pipeline.fixed_point": "isp.engine.fixed_point",
    "isp.pipeline.governor": "isp.pipeline.budget.governor",
    "isp.pipeline.lanes": "isp.engine.intrinsics.vectors",
    "isp.pipeline.loading": "isp.engine.kernels.loading",
    "isp.pipeline.matrices": "isp.engine.kernels.matrices",
    "isp.pipeline.prefetch": "isp.engine.intrinsics.prefetch",
    "isp.pipeline.quantize": "isp.engine.kernels.quantize",
    "isp.pipeline.recycling": "isp.engine.recycling",
    "isp.pipeline.steps": "isp.engine.steps",
    "isp.pipeline.storing": "isp.engine.kernels.storing",
    "isp.pipeline.tables": "isp.engine.kernels.tables",
    "isp.pipeline.variants": "isp.pipeline.budget.variants",
    "isp.plugins": "isp.settings.plugins",
    "isp.registry": "isp.settings.registry",
    "isp.specs": "isp.settings.specs",
    "isp.stages._bicubic": "isp.engine.kernels.bicubic",
    "isp.stages.demosaic.weighted_sums": "isp.engine.intrinsics.weighted_sums",
    "isp.threads": "isp.engine.threads",
    "isp.video._temporal": "isp.merging.temporal",
    "isp.vision._arrays": "isp.vision.framework.arrays",
    "isp.vision._blur": "isp.vision.restoration.blur",
    "isp.vision._canny": "isp.vision.edges.canny",
    "isp.vision._chain": "isp.vision.framework.chain",
    "isp.vision._clustering": "isp.vision.segmentation.clustering",
    "isp.vision._contours": "isp.vision.segmentation.contours",
    "isp.vision._description": "isp.vision.measure.description",
    "isp.vision._diffusion": "isp.vision.filters.diffusion",
    "isp.vision._display": "isp.vision.framework.display",
    "isp.vision._facet": "isp.vision.edges.facet",
    "isp.vision._frequency": "isp.vision.transforms.frequency",
    "isp.vision._gradients": "isp.vision.edges.gradients",
    "isp.vision._histogram": "isp.vision.exposure.histogram",
    "isp.vision._hough": "isp.vision.edges.hough",
    "isp.vision._linear": "isp.vision.filters.linear",
    "isp.vision._linking": "isp.vision.edges.linking",
    "isp.vision._measure": "isp.vision.measure.properties",
    "isp.vision._merging": "isp.vision.segmentation.merging",
    "isp.vision._morphology": "isp.vision.morphology.erosion",
    "isp.vision._nonlinear": "isp.vision.filters.nonlinear",
    "isp.vision._operation": "isp.vision.framework.operation",
    "isp.vision._options": "isp.vision.framework.options",
    "isp.vision._outcome": "isp.vision.framework.outcome",
    "isp.vision._point": "isp.vision.exposure.point",
    "isp.vision._quadrature": "isp.vision.filters.quadrature",
    "isp.vision._restore": "isp.vision.restoration.deconvolution",
    "isp.vision._scaling": "isp.vision.framework.scaling",
    "isp.vision._sharpen": "isp.vision.filters.sharpen",
    "isp.vision._thinning": "isp.vision.morphology.thinning",
    "isp.vision._thresholds": "isp.vision.segmentation.thresholds",
    "isp.vision._watershed": "isp.vision.segmentation.watershed",
    "isp.vision._wavelets": "isp.vision.transforms.wavelets",
    "isp.vision._zero_crossings": "isp.vision.edges.zero_crossings",
}
# Names that changed with their module. They come back only when the old path is imported.
RENAMED = {
    "isp.pipeline.crew": {"Crew": "Workers"},
    "isp.pipeline.fixed_point": {"Twin": "FixedStep", "twin_of": "fixed_point_of"},
}


class _Forwarder:
    """Python's import hook for the old paths."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        old = placeholder.__name__
        module = sys.modules[old] = importlib.import_module(MOVED[old])
        for before, now in RENAMED.get(old, {}).items():
            setattr(module, before, getattr(module, now))


def forward_old_paths() -> None:
    """Install the hook. It comes first, or a moved package's modules would load a second time."""
    sys.meta_path.insert(0, _Forwarder())
