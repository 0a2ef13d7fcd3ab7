"""Numbers that Chapwanya, Stockie and Liu print, to be compared with ours. data/paper holds their tables."""

INITIAL_ALITE = 0.145
INITIAL_BELITE = 0.076
INITIAL_POROSITY = 0.067
LOWEST_POROSITY = 0.13
MOISTURE_SHAPE = 2.66
MOISTURE_SHAPE_RANGE = (2.0, 8.0)
BLENDED_CEMENT_DENSITY = 2.86
BLEND = ((0.7, 3.15), (0.3, 2.08))  # share and density of Portland cement, and of fly ash
LITERATURE_RATES = {"k_alite": 1.01, "k_belite": 0.138, "k_precipitation": 1.464}
MIXTURE_POROSITIES = {"mixture-1": 0.113, "mixture-2": 0.074, "mixture-3": 0.066, "mixture-4": 0.045}
GRID_ERRORS = {25: 0.019, 50: 0.0087, 100: 0.0020, 200: 0.00036, 400: 0.00058}
GRID_RATIOS = {25: 2.12, 50: 4.30, 100: 5.56, 200: 6.27}
FINEST_GRID = 800
