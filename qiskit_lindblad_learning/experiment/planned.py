"""The name that saved experiments of a plan carry."""

from .experiment import LindbladianLearningExperiment as PlannedExperiment

__all__ = ["PlannedExperiment"]
