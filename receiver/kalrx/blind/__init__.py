"""The estimate of a message whose spectrum and noise are learned."""
