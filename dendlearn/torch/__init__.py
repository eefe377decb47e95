"""A detailed neuron as a PyTorch module. It needs the `torch` extra."""

from importlib import util

if util.find_spec("torch") is None:
    raise ModuleNotFoundError(
        "dendlearn.torch needs PyTorch. Run 'pip install torch', or install dendlearn with its torch extra.",
        name="torch",
    )

from dendlearn.torch.autograd import spike_loss
from dendlearn.torch.neuron import Neuron

__all__ = ["Neuron", "spike_loss"]
