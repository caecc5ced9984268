"""One page that says all that is known of a fit."""
