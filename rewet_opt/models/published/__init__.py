"""The model of Chapwanya, Stockie and Liu, exactly as they published it."""
