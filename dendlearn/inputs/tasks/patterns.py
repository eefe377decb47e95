"""Moved to dendlearn.inputs.tasks.interface."""

from dendlearn.inputs.tasks.interface import Drawn as Drawn
from dendlearn.inputs.tasks.interface import Patterns as Patterns
from dendlearn.inputs.tasks.interface import TestTrial as TestTrial
