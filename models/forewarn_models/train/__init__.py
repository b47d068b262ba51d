"""Makes bundles. The only code that imports TensorFlow or scikit-learn."""
