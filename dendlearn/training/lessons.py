"""Until its last caller has moved."""

from dendlearn.training.loop import teach as teach
