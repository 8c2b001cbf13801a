"""Gymnasium environments on the ofdma-sim engine, and agents as controllers.

Importing it registers two general environments and four tasks. The public names are those listed
in `__init__.pyi`. Each is imported on first use, so that neither Numba nor PyTorch loads.
"""

import gymnasium as _gymnasium
import lazy_loader as _lazy_loader

from ofdma_sim.support import aliases as _aliases

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_aliases.keep_old_modules(__name__)

_gymnasium.register("OfdmaAllocation-v0", entry_point="ofdma_envs:AllocationEnv")
_gymnasium.register("OfdmaScheduling-v0", entry_point="ofdma_envs:SchedulingEnv")
for _task in ("Snapshot", "Queues", "LateCsi", "Deadlines"):
    _gymnasium.register(
        f"Ofdma{_task}-v0", f"ofdma_envs.task_envs:{_task}Env", kwargs={"siblings": []}
    )
