"""The modules in which release 0.1.0 defined its public names.

A pickle, such as those inside a Stable-Baselines3 .zip, names a class or function by its module.
"""

import sys

_OLD_MODULES = {
    "ofdma_sim": """
        allocation radio radio.traces study
        _errors allocation._allocation allocation._batch allocation._complete allocation._gains
        allocation._score allocation._solution allocation._solve control._observation
        radio._waveform radio.traces._files radio.traces._trace scenario._load scenario._schema
        simulation._engine simulation._links simulation._outcome simulation._scripting
        study._compare study._loading study._report study._result study._simulate study._studies
        study._sweep
    """,
    "ofdma_envs": "_controllers _env _export _policy_file _shared_policy _train",
}


def keep_old_modules(package: str) -> None:
    """Let each old module of `package` lead to the package itself, which has the public names."""
    for old in _OLD_MODULES[package].split():
        sys.modules[f"{package}.{old}"] = sys.modules[package]
