from .developing import develop as develop
from .shooting import SimulatedShot as SimulatedShot
from .shooting import shoot as shoot

__all__ = ["SimulatedShot", "develop", "shoot"]
