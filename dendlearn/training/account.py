"""The former place of `counted`."""

from dendlearn.training.wording import counted as counted
