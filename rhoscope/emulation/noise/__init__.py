"""The noise of a gate device: a user's Aer model, or that which a calibration describes."""
