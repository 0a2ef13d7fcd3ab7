"""The physics. Only these modules know what the states and the parameters mean."""

# A model is known by name once its class exists. The first is the default.
from rewet_opt.models.published import model as _published  # noqa: F401, I001
from rewet_opt.models.capillary import model as _capillary  # noqa: F401
