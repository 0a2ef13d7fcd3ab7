"""What a user should know about a fit, as coded warnings in plain words."""
