"""Capillary absorption that keeps the water within the pores, slowed by any set of local mechanisms."""
