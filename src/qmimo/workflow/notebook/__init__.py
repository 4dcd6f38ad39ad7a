"""An executed notebook, as it is stored and shown."""
