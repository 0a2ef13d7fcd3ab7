"""The logger, for remarks about the machine that do not belong in a result. It is silent by default."""

import logging

log = logging.getLogger("rewet_opt")
log.addHandler(logging.NullHandler())
