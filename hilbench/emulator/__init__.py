"""A virtual AD9361 radio, with flaws of its own that the controller is never told."""
