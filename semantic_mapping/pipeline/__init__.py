"""The front end, the stages' one interface, and the one table that routes between them."""
