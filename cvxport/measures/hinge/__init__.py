"""CVaR and its relatives, which average the losses beyond a threshold."""
