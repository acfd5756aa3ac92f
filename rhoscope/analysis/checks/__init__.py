"""The verdict on systematic errors, from the tests in `estimators.checks`."""
