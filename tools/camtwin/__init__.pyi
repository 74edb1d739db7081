from .augmenting import Augment as Augment
from .augmenting import Augmented as Augmented
from .developing import develop as develop
from .shooting import SimulatedShot as SimulatedShot
from .shooting import shoot as shoot

__all__ = ["Augment", "Augmented", "SimulatedShot", "develop", "shoot"]
