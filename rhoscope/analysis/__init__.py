"""From a dataset to a finished result: estimates, confidence intervals and the verdict."""
