"""Poisson regression on any covariates: its data sets, generator, method and fit."""
