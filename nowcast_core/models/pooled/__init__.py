"""The default model, with its two parts: the hazard model and the revision model."""
