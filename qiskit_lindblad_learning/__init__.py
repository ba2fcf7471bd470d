"""Learn the local Lindbladian of a quantum device with qiskit-experiments."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .experiment.analysis import LindbladianLearningAnalysis
    from .experiment.circuits.covering import covering_layers
    from .experiment.experiment import LindbladianLearningExperiment
    from .learning import learn
    from .model.export.layer_noise_model import to_layer_noise_model
    from .model.layer_noise import LayerNoise
    from .model.lindbladian import Lindbladian
    from .model.slow_noise import SlowNoise
    from .paper.guarantee import plan_guarantee
    from .results.comparison.changes import compare
    from .simulation.exchange import Exchange
    from .simulation.noise_model import to_noise_model
    from .simulation.simulator import LindbladianSimulator
    from .whole_device.analysis import DeviceLearningAnalysis
    from .whole_device.experiment import DeviceLearningExperiment

__version__ = "0.3.0"

__all__ = [
    "DeviceLearningAnalysis",
    "DeviceLearningExperiment",
    "Exchange",
    "LayerNoise",
    "Lindbladian",
    "LindbladianLearningAnalysis",
    "LindbladianLearningExperiment",
    "LindbladianSimulator",
    "SlowNoise",
    "compare",
    "covering_layers",
    "learn",
    "plan_guarantee",
    "to_layer_noise_model",
    "to_noise_model",
]

# Loaded on first use, so that worker processes start without importing Qiskit.
_HOMES = {
    "DeviceLearningAnalysis": ".whole_device.analysis",
    "DeviceLearningExperiment": ".whole_device.experiment",
    "Exchange": ".simulation.exchange",
    "LayerNoise": ".model.layer_noise",
    "Lindbladian": ".model.lindbladian",
    "LindbladianLearningAnalysis": ".experiment.analysis",
    "LindbladianLearningExperiment": ".experiment.experiment",
    "LindbladianSimulator": ".simulation.simulator",
    "SlowNoise": ".model.slow_noise",
    "compare": ".results.comparison.changes",
    "covering_layers": ".experiment.circuits.covering",
    "learn": ".learning",
    "plan_guarantee": ".paper.guarantee",
    "to_layer_noise_model": ".model.export.layer_noise_model",
    "to_noise_model": ".simulation.noise_model",
}


def __getattr__(name: str) -> object:
    if name in ("paper", "visualization"):
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
