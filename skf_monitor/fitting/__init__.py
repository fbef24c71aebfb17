"""From a record to a model: start values, maximum likelihood, calibration and simulation."""
