"""A log rate that is a trend plus seasons, holidays, covariates and noise; and forecasts."""
