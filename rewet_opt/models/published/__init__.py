"""The physics: parameters, mixture formulas and balances, with no mesh or solver in it."""
