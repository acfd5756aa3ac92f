"""The wiring of protocols, devices, estimators and files."""
