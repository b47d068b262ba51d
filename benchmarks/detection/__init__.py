"""The parts of `benchmarks.detectors`: the trials, their measures, and the methods compared."""
