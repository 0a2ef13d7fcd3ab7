"""Remarks on the machine, which are no part of a result. They show only where logging is turned on."""

import logging

log = logging.getLogger("rewet_opt")
log.addHandler(logging.NullHandler())
