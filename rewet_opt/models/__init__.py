"""The physics. Only these modules know what the states and the parameters mean."""

from rewet_opt.models import catalogue, plugins
from rewet_opt.models.capillary.model import Capillary
from rewet_opt.models.published.model import Published

catalogue.register(Published())  # the first is the default
catalogue.register(Capillary())
catalogue.plugin_loaders.append(plugins.load_installed)
