"""Until its last caller has moved."""

from dendlearn.training.execution import complete as complete
