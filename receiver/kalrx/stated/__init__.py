"""The optimal estimate of a message whose model is stated."""
