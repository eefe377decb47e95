from dendlearn.support.workers import PickledFromCopy as PickledFromCopy
