"""The cells of time, and the seasons, holidays and covariates on them."""
