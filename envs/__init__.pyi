from ._controllers import as_controller as as_controller
from ._env import AllocationEnv as AllocationEnv
from ._env import SchedulingEnv as SchedulingEnv
from ._export import export_policy as export_policy
from ._policy_file import load_policy as load_policy
from ._shared_policy import SharedPolicy as SharedPolicy
from ._train import train as train
