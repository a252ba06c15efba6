"""Fitting what moves a reading besides its named state: covariates, noise, baselines and a rise."""
