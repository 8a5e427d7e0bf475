"""HTTP and WebSocket routes. They reach streams only through the back end's interface."""
