"""The server as a process: its life, and its sockets."""
