"""Pilots and changes of variables, which guide the sampler and leave its target alone."""
