"""A released name, which saved second rounds carry too."""

from .experiment import LindbladianLearningExperiment as FollowUpExperiment

__all__ = ["FollowUpExperiment"]
