"""Until its last caller has moved."""

from dendlearn.training.execution import Resources as Resources
