"""The stages' one interface, and the one table that routes between them."""
