from .controllers import as_controller as as_controller
from .env import AllocationEnv as AllocationEnv
from .env import SchedulingEnv as SchedulingEnv
from .policies.policy_file import load_policy as load_policy
from .training.export import export_policy as export_policy
from .training.shared_policy import SharedPolicy as SharedPolicy
from .training.train import train as train
