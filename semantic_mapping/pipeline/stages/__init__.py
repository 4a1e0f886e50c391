"""Each algorithm behind the `Stage` interface. A node imports only its own."""
