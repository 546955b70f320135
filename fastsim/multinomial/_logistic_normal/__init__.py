"""The logistic-normal model: a normal effect of each unit on all its predictors."""
