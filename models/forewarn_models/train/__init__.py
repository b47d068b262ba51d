"""The training of bundles. No other package imports TensorFlow or scikit-learn.

TensorFlow is slow to load, so a module that needs it is imported only when its method is tried.
"""
